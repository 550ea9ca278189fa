package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import com.google.common.collect.MultimapBuilder;
import com.google.common.collect.Streams;
import io.flotilla.internal.graph.Var;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/** Differentiates one op at a time, from the ends of some paths to their sources. */
final class Backpropagation {
  private static final ImmutableSet<String> DATAFLOW_CONTROL =
      ImmutableSet.of("Enter", "Exit", "Switch", "Merge");

  private final Ops tf;
  private final Library library;
  private final GradientPaths paths;
  private final GradientRegistry registry;
  private final StandIns standIns;
  private final Takeover takeover;
  private final ListMultimap<Output<?>, Operand<TType>> terms =
      MultimapBuilder.hashKeys().arrayListValues().build();

  Backpropagation(Ops tf, Library library, GradientPaths paths) {
    this.tf = tf;
    this.library = library;
    this.paths = paths;
    Graph graph = (Graph) tf.scope().env();
    registry = new GradientRegistry(graph, tf);
    standIns = StandIns.of(graph);
    takeover = new Takeover(tf, library, paths.ends);
  }

  /** Adds to the gradient by one of the ends. */
  void add(Output<?> end, Operand<?> gradient) {
    terms.put(standIns.source(end), Var.untyped(gradient));
  }

  /** Returns the gradient by each source that has one. */
  Map<GraphOperation, Output<?>> run() {
    paths.ops().forEach(Backpropagation::refuseDataflowControl);
    Map<GraphOperation, Output<?>> gradients = new HashMap<>();
    for (GraphOperation op : Lists.reverse(List.copyOf(paths.ops()))) {
      Map<Integer, Output<?>> byOutput = new TreeMap<>();
      for (int i = 0; i < op.numOutputs(); i++) {
        List<Operand<TType>> sum = terms.removeAll(op.output(i));
        if (!sum.isEmpty()) {
          byOutput.put(i, (sum.size() == 1 ? sum.get(0) : tf.math.addN(sum)).asOutput());
        }
      }
      Map<Integer, Output<?>> inputs = paths.inputsOnPath(op);
      if (inputs.isEmpty()) {
        byOutput.values().forEach(gradient -> gradients.put(op, gradient));
      } else if (!byOutput.isEmpty()) {
        Map<Integer, Output<?>> byInput = flowThrough(op, inputs, byOutput);
        inputs.forEach((i, input) -> {
          if (byInput.containsKey(i)) {
            terms.put(input, Var.untyped(byInput.get(i)));
          }
        });
      }
    }
    return gradients;
  }

  private Map<Integer, Output<?>> flowThrough(
      GraphOperation op, Map<Integer, Output<?>> inputs, Map<Integer, Output<?>> byOutput) {
    List<Integer> wanted = List.copyOf(inputs.keySet());
    if (Loops.isLoop(op.type())) {
      return new Loops(tf, library, op).gradients(wanted, byOutput, takeover);
    } else if (Branches.isBranch(op.type())) {
      return new Branches(tf, library, op).gradients(wanted, byOutput, takeover);
    } else if (TensorLists.handles(op)) {
      return TensorLists.gradients(tf, op, byOutput);
    } else if (CustomGradients.has(op)) {
      return new CustomGradients(tf, library).gradients(op, byOutput);
    }
    List<Optional<Operand<TType>>> found =
        registry.gradients(
            op,
            wanted,
            Maps.transformValues(byOutput, Var::untyped),
            paths.areRelated(inputs.values()));
    Map<Integer, Output<?>> gradients = new HashMap<>();
    Streams.forEachPair(
        wanted.stream(),
        found.stream(),
        (i, gradient) -> gradient.ifPresent(value -> gradients.put(i, value.asOutput())));
    return gradients;
  }

  private static void refuseDataflowControl(GraphOperation op) {
    String type = op.type();
    checkArgument(
        !DATAFLOW_CONTROL.contains(type.startsWith("Ref") ? type.substring(3) : type),
        "The loss depends on a trained variable through the %s '%s', which belongs to a loop or a"
            + " branch in the style of TensorFlow 1. Only While, If and Case can be differentiated:"
            + " write it with those, freeze the variables before it, or export the model with a"
            + " train signature and distribute that with LocalStep",
        type,
        op.name());
  }
}

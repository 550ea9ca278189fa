package io.flotilla.internal.gradient;

import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.common.collect.MultimapBuilder;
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

/**
 * Differentiates one op at a time, so that our own gradients can stand between TensorFlow's.
 * Registering them instead would use up the process's few custom gradients.
 */
final class Backpropagation {
  private final Ops tf;
  private final GradientPaths paths;
  private final GradientRegistry registry;
  private final ListMultimap<Output<?>, Operand<TType>> terms =
      MultimapBuilder.hashKeys().arrayListValues().build();

  Backpropagation(Graph graph, Ops tf, GradientPaths paths) {
    this.tf = tf;
    this.paths = paths;
    registry = new GradientRegistry(graph, tf);
  }

  /** Returns the gradient of the loss by each variable that has one. */
  Map<Var, Output<?>> run(Operand<?> loss) {
    terms.put(loss.asOutput(), tf.onesLike(Var.untyped(loss)));
    Map<Var, Output<?>> gradients = new HashMap<>();
    for (GraphOperation op : Lists.reverse(List.copyOf(paths.ops()))) {
      Map<Integer, Operand<TType>> byOutput = new TreeMap<>();
      for (int i = 0; i < op.numOutputs(); i++) {
        List<Operand<TType>> sum = terms.removeAll(op.output(i));
        if (!sum.isEmpty()) {
          byOutput.put(i, sum.size() == 1 ? sum.get(0) : tf.math.addN(sum));
        }
      }
      if (Var.isVariable(op)) {
        byOutput.values().forEach(gradient -> gradients.put(new Var(op), gradient.asOutput()));
      } else if (!byOutput.isEmpty()) {
        flowThrough(op, byOutput);
      }
    }
    return gradients;
  }

  private void flowThrough(GraphOperation op, Map<Integer, Operand<TType>> byOutput) {
    List<Integer> wanted = paths.inputsOnPath(op);
    List<Optional<Operand<TType>>> gradients =
        registry.gradients(
            op, wanted, byOutput, paths.areRelated(wanted.stream().map(op::input).toList()));
    for (int i = 0; i < wanted.size(); i++) {
      Output<?> input = op.input(wanted.get(i));
      gradients.get(i).ifPresent(gradient -> terms.put(input, gradient));
    }
  }
}

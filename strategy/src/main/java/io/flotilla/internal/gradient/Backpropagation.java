package io.flotilla.internal.gradient;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.common.collect.MultimapBuilder;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.exceptions.TFInvalidArgumentException;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/**
 * Differentiates one op at a time, so that our own {@link GradientRules} can stand between
 * TensorFlow's. Registering them instead would use up the process's few custom gradients.
 */
final class Backpropagation {
  /**
   * TensorFlow's gradients of some other ops, such as Square, crash the process if the input is a
   * plain variable itself. These are known not to.
   */
  private static final ImmutableSet<String> SAFE_ON_PLAIN_VARIABLES =
      ImmutableSet.of(
          "Identity",
          "Cast",
          "Reshape",
          "Add",
          "AddV2",
          "AddN",
          "BiasAdd",
          "Sub",
          "Mul",
          "MatMul",
          "Conv2D",
          "DepthwiseConv2dNative",
          "FusedBatchNormV3",
          "GatherV2",
          "L2Loss",
          "Tanh");

  private final Graph graph;
  private final Ops tf;
  private final GradientPaths paths;
  private final GradientRules rules;
  private final ListMultimap<Output<?>, Operand<TType>> terms =
      MultimapBuilder.hashKeys().arrayListValues().build();

  Backpropagation(Graph graph, Ops tf, GradientPaths paths) {
    this.graph = graph;
    this.tf = tf;
    this.paths = paths;
    rules = new GradientRules(tf);
  }

  /**
   * Returns whether TensorFlow would fail, or crash, if it differentiated the whole graph itself.
   */
  static boolean isNeeded(GradientPaths paths) {
    return paths.ops().stream()
        .anyMatch(
            op ->
                GradientRules.isMissingFromTensorFlow(op.type())
                    || Lookups.isWideLookup(op)
                    || (!SAFE_ON_PLAIN_VARIABLES.contains(op.type())
                        && paths.inputsOnPath(op).stream()
                            .map(op::input)
                            .anyMatch(Backpropagation::isPlainVariable)));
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
        GradientRules.has(op.type()) || Lookups.isLookup(op)
            ? wanted.stream().map(input -> rules.gradient(op, input, byOutput)).toList()
            : askTensorFlow(op, wanted, byOutput);
    for (int i = 0; i < wanted.size(); i++) {
      Output<?> input = op.input(wanted.get(i));
      gradients.get(i).ifPresent(gradient -> terms.put(input, gradient));
    }
  }

  /**
   * TensorFlow follows every path from an input to the op. So where one input is computed from
   * another, it is asked about a copy of the op that has inputs of its own.
   */
  private List<Optional<Operand<TType>>> askTensorFlow(
      GraphOperation original, List<Integer> wanted, Map<Integer, Operand<TType>> byOutput) {
    List<Output<?>> direct = wanted.stream().<Output<?>>map(original::input).toList();
    GraphOperation op = original;
    if (paths.areRelated(direct) || direct.stream().anyMatch(Backpropagation::isPlainVariable)) {
      List<Operand<?>> inputs = new ArrayList<>(original.inputs());
      wanted.forEach(i -> inputs.set(i, tf.identity(inputs.get(i))));
      op = new OpFactory(tf).copy(original, inputs, original.controlInputs());
    }
    try {
      Output<?>[] gradients =
          graph.addGradients(
              null,
              byOutput.keySet().stream().map(op::output).toArray(Output<?>[]::new),
              wanted.stream().map(op::input).toArray(Output<?>[]::new),
              byOutput.values().stream().map(Operand::asOutput).toArray(Output<?>[]::new));
      return List.of(gradients).stream()
          .map(
              gradient ->
                  gradient.isClosed()
                      ? Optional.<Operand<TType>>empty()
                      : Optional.of(Var.untyped(gradient)))
          .toList();
    } catch (TensorFlowException | TFInvalidArgumentException e) {
      throw new IllegalArgumentException(
          "TensorFlow cannot differentiate the %s '%s': %s"
              .formatted(original.type(), original.name(), e.getMessage()),
          e);
    }
  }

  private static boolean isPlainVariable(Output<?> tensor) {
    GraphOperation op = Ancestors.producer(tensor);
    return Var.isVariable(op) && !new Var(op).isResource();
  }
}

package io.flotilla.internal.gradient;

import com.google.common.collect.ImmutableSet;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.exceptions.TFInvalidArgumentException;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/** Knows the gradient of each op that runs no function: ours, or else TensorFlow's. */
final class GradientRegistry {
  private static final ImmutableSet<String> BARRIERS =
      ImmutableSet.of("StopGradient", "PreventGradient", "Assign", "AssignAdd", "AssignSub");

  private final Graph graph;
  private final Ops tf;
  private final GradientRules rules;

  GradientRegistry(Graph graph, Ops tf) {
    this.graph = graph;
    this.tf = tf;
    rules = new GradientRules(tf);
  }

  /** Returns whether a gradient flows from an op's outputs to one of its inputs. */
  static boolean flowsInto(GraphOperation op, int input) {
    String type = op.input(input).dataType().name();
    return !BARRIERS.contains(op.type())
        && !type.contains("INT")
        && !type.contains("BOOL")
        && !type.contains("STRING");
  }

  /**
   * Returns the gradient by each wanted input, given those by the outputs.
   *
   * @param related whether two of those inputs come from one op, or one is computed from another
   */
  List<Optional<Operand<TType>>> gradients(
      GraphOperation op,
      List<Integer> wanted,
      Map<Integer, Operand<TType>> byOutput,
      boolean related) {
    return GradientRules.has(op.type()) || Lookups.isLookup(op)
        ? wanted.stream().map(input -> rules.gradient(op, input, byOutput)).toList()
        : askTensorFlow(op, wanted, byOutput, related);
  }

  /**
   * TensorFlow follows every path from an input to the op. So where one input is computed from
   * another, it is asked about a copy of the op that has inputs of its own.
   */
  private List<Optional<Operand<TType>>> askTensorFlow(
      GraphOperation original,
      List<Integer> wanted,
      Map<Integer, Operand<TType>> byOutput,
      boolean related) {
    List<Output<?>> direct = wanted.stream().<Output<?>>map(original::input).toList();
    GraphOperation op = original;
    if (related || direct.stream().anyMatch(GradientRegistry::isPlainVariable)) {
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

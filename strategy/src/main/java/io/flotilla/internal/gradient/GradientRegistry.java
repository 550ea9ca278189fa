package io.flotilla.internal.gradient;

import io.flotilla.internal.gradient.rule.NoGradientException;
import io.flotilla.internal.gradient.rule.Rules;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.exceptions.TFInvalidArgumentException;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/**
 * Knows the gradient of each op that runs no function: the one that the program has registered, or
 * else ours. Any other op is refused. TensorFlow's own C++ gradients are never used, since they
 * ignore attributes, and some of them crash the process.
 */
public final class GradientRegistry {
  private final Graph graph;
  private final Ops tf;

  /** Adds its ops in the given scope. */
  public GradientRegistry(Graph graph, Ops tf) {
    this.graph = graph;
    this.tf = tf;
  }

  /** Returns whether a gradient flows from an op's outputs to one of its inputs. */
  public static boolean flowsInto(GraphOperation op, int input) {
    String type = op.input(input).dataType().name();
    return !type.contains("INT")
        && !type.contains("BOOL")
        && !type.contains("STRING")
        && (Rules.flowInto(op, input) || isRegistered(op));
  }

  /**
   * Returns the gradient by each wanted input, given those by the outputs.
   *
   * @param related whether two of those inputs come from one op, or one is computed from another
   */
  public List<Optional<Operand<TType>>> gradients(
      GraphOperation op,
      List<Integer> wanted,
      Map<Integer, Operand<TType>> byOutput,
      boolean related) {
    try {
      return isRegistered(op)
          ? RegisteredGradients.gradients(graph, tf, op, wanted, byOutput, related)
          : Rules.gradients(tf, op, wanted, byOutput);
    } catch (NoGradientException | TensorFlowException | TFInvalidArgumentException e) {
      throw new IllegalArgumentException(
          ("The %s '%s' cannot be differentiated: %s. Compute it from other ops, put stopGradient"
                  + " before it, freeze the variables that reach it%s, or train with the model's"
                  + " own step")
              .formatted(op.type(), op.name(), e.getMessage(), example(op, wanted)),
          e);
    }
  }

  /** The gradient by the handle of a variable is always ours, as TensorFlow mistypes it. */
  private static boolean isRegistered(GraphOperation op) {
    return RegisteredGradients.has(op.type()) && !op.type().startsWith("ResourceGather");
  }

  private static String example(GraphOperation op, List<Integer> wanted) {
    return Ancestors.byData(wanted.stream().map(op::input).toList()).stream()
        .filter(Var::isVariable)
        .reduce((earlier, later) -> later)
        .map(variable -> " (such as '%s')".formatted(variable.name()))
        .orElse("");
  }
}

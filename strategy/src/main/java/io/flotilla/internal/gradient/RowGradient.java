package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Unique;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * The gradient of a table by only the rows that were looked up.
 *
 * @param rows their indices, each once
 */
public record RowGradient(Operand<TInt64> rows, Operand<TType> values) {
  /**
   * Takes the rows and their gradients from the ops that would scatter them into a dense gradient,
   * which then never run. It refuses a gradient that is made in any other way.
   */
  public static RowGradient of(Ops tf, Var table, Operand<?> dense) {
    Ops here = table.beside(tf);
    Operand<TInt64> shape = here.constant(table.shape().tail().prepend(-1).asArray());
    List<Operand<TInt64>> indices = new ArrayList<>();
    List<Operand<TType>> values = new ArrayList<>();
    for (GraphOperation scatter : scatters(table, Ancestors.producer(dense))) {
      values.add(here.reshape(Var.untyped(scatter.input(0)), shape));
      indices.add(here.reshape(here.dtypes.cast(scatter.input(1), TInt64.class), here.array(-1)));
    }
    Unique<TInt64, TInt32> unique = here.unique(concat(here, indices), here.array(0));
    return new RowGradient(
        unique.y(),
        here.math.unsortedSegmentSum(concat(here, values), unique.idx(), here.size(unique.y())));
  }

  private static List<GraphOperation> scatters(Var table, GraphOperation op) {
    if (op.type().equals("AddN")) {
      return op.inputs().stream()
          .flatMap(term -> scatters(table, Ancestors.producer(term)).stream())
          .toList();
    }
    checkArgument(
        op.type().equals("UnsortedSegmentSum"),
        "The variable '%s' cannot be updated sparsely, because its gradient has a dense part from"
            + " '%s'. The loss may only look rows of it up, and its gradient may only be scaled"
            + " or clipped. For an L2 penalty, use weightDecay",
        table.name(),
        op.name());
    return List.of(op);
  }

  private static <T extends TType> Operand<T> concat(Ops tf, List<Operand<T>> parts) {
    return parts.size() == 1 ? parts.get(0) : tf.concat(parts, tf.constant(0));
  }
}

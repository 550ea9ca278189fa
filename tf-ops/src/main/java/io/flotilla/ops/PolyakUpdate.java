package io.flotilla.ops;

import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.op.RawOp;
import org.tensorflow.op.Scope;
import org.tensorflow.types.family.TType;

/** One heavy-ball step, in place: u &larr; &beta;u + g; x &larr; x &minus; &gamma;u. */
public final class PolyakUpdate extends RawOp {
  private PolyakUpdate(Operation operation) {
    super(operation, operation.type());
  }

  /**
   * Adds the update to a graph.
   *
   * @param <T> the variable's element type
   * @param variable x: a {@code VariableV2} or a resource handle
   * @param buffer u: a variable of the same kind, type and shape
   * @param learningRate &gamma;, a scalar
   * @param gradient g
   * @param momentum &beta;, a scalar
   */
  public static <T extends TType> PolyakUpdate create(
      Scope scope,
      Operand<?> variable,
      Operand<?> buffer,
      Operand<T> learningRate,
      Operand<T> gradient,
      Operand<T> momentum) {
    return new PolyakUpdate(
        MomentumUpdate.build(
            scope, "PolyakUpdate", false, variable, buffer, learningRate, gradient, momentum));
  }
}

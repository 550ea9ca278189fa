package io.flotilla.ops;

import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.op.RawOp;
import org.tensorflow.op.Scope;
import org.tensorflow.types.family.TType;

/** One Nesterov step, in place: u &larr; &beta;u + g; x &larr; x &minus; &gamma;(&beta;u + g). */
public final class NesterovUpdate extends RawOp {
  private NesterovUpdate(Operation operation) {
    super(operation, operation.type());
  }

  /**
   * Adds the update to a graph. The arguments are those of {@link PolyakUpdate#create}.
   *
   * @param <T> the variable's element type
   */
  public static <T extends TType> NesterovUpdate create(
      Scope scope,
      Operand<?> variable,
      Operand<?> buffer,
      Operand<T> learningRate,
      Operand<T> gradient,
      Operand<T> momentum) {
    return new NesterovUpdate(
        MomentumUpdate.build(
            scope, "NesterovUpdate", true, variable, buffer, learningRate, gradient, momentum));
  }
}

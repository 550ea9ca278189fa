package io.flotilla.ops;

import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.OperationBuilder;
import org.tensorflow.op.Scope;
import org.tensorflow.proto.DataType;

/** Builds TensorFlow's fused momentum kernel for either kind of variable. */
final class MomentumUpdate {
  private MomentumUpdate() {}

  /** The operands are the variable, its buffer, the rate, the gradient and the momentum. */
  static Operation build(Scope scope, String name, boolean nesterov, Operand<?>... operands) {
    boolean resource = isResource(operands[0]);
    if (resource != isResource(operands[1])) {
      throw new IllegalArgumentException(
          "The variable %s and its buffer %s must both be resource variables, or neither"
              .formatted(operands[0].op().name(), operands[1].op().name()));
    }
    // The Keras variants of these kernels fold the rate into the buffer, which is another update.
    OperationBuilder builder =
        scope.opBuilder(resource ? "ResourceApplyMomentum" : "ApplyMomentum", name);
    for (Operand<?> operand : operands) {
      builder.addInput(operand.asOutput());
    }
    return builder.setAttr("use_nesterov", nesterov).setAttr("use_locking", true).build();
  }

  private static boolean isResource(Operand<?> operand) {
    return operand.asOutput().dataType() == DataType.DT_RESOURCE;
  }
}

package io.flotilla.internal.gradient.rule;

import io.flotilla.internal.graph.Ancestors;
import java.util.Arrays;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.proto.TensorProto;

/** Knows the {@code GatherV2} ops that look up rows, whose gradient must show those rows. */
public final class RowLookups {
  private RowLookups() {}

  /** Returns whether an op gathers along an axis that is known to be the first. */
  public static boolean isLookup(GraphOperation op) {
    return op.type().equals("GatherV2")
        && op.attributes().getAttrInt("batch_dims") == 0
        && isZero(op.input(2));
  }

  /** Returns the constant, variable or other op that a tensor is a plain read of. */
  public static GraphOperation sourceOf(Operand<?> tensor) {
    GraphOperation op = Ancestors.producer(tensor);
    return op.type().matches("Identity|ReadVariableOp") ? sourceOf(op.input(0)) : op;
  }

  private static boolean isZero(Operand<?> axis) {
    GraphOperation op = sourceOf(axis);
    if (!op.type().equals("Const")) {
      return false;
    }
    TensorProto value = op.attributes().getAttrValueProto("value").getTensor();
    byte[] bytes = value.getTensorContent().toByteArray();
    return Arrays.equals(bytes, new byte[bytes.length])
        && value.getIntValList().stream().allMatch(number -> number == 0)
        && value.getInt64ValList().stream().allMatch(number -> number == 0);
  }
}

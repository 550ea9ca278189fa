package io.flotilla.internal.gradient;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.Loggers;
import java.util.Arrays;
import java.util.Set;
import org.slf4j.Logger;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.TensorProto;

/** Knows the {@code GatherV2} ops that look up rows, whose gradient we build ourselves. */
final class Lookups {
  private static final Logger log = Loggers.of(Lookups.class);

  private Lookups() {}

  static boolean isLookup(GraphOperation op) {
    return op.type().equals("GatherV2")
        && op.attributes().getAttrInt("batch_dims") == 0
        && isZero(op.input(2));
  }

  /** TensorFlow's own gradient of a gather mixes its integers with 32-bit ones, and so fails. */
  static boolean isWideLookup(GraphOperation op) {
    return isLookup(op)
        && op.inputs().stream().anyMatch(in -> in.asOutput().dataType() == DataType.DT_INT64);
  }

  /** After a sparse update, TensorFlow copies a resource variable whenever it is read whole. */
  static void warnIfCopied(GraphOperation op, Set<Var> sparse) {
    if (isLookup(op)) {
      Var table = new Var(sourceOf(op.input(0)));
      if (sparse.contains(table) && table.isResource()) {
        log.warn(
            "'{}' copies all of '{}' in every step. Look its rows up with resourceGather.",
            op.name(),
            table.name());
      }
    }
  }

  private static GraphOperation sourceOf(Operand<?> tensor) {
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

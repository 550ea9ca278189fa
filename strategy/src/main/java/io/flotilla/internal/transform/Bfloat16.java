package io.flotilla.internal.transform;

import io.flotilla.Role;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.ValueType;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBfloat16;
import org.tensorflow.types.family.TType;

/**
 * Sends values as bfloat16. A weight travels as its change since the last round, because rounding
 * the weight itself would wipe out small updates.
 */
public record Bfloat16() implements Transform {
  @Override
  public double bytesRatio() {
    return 0.5;
  }

  @Override
  public Anchoring anchoring() {
    return Anchoring.LAST_AVERAGE;
  }

  /** Statistics and scalar slots are few, and rounding them in every round would bias them. */
  @Override
  public boolean appliesTo(SharedVariable shared) {
    Var variable = shared.variable();
    boolean wide =
        variable.dataType() == DataType.DT_FLOAT || variable.dataType() == DataType.DT_DOUBLE;
    return wide
        && (shared.role() == Role.WEIGHT
            || (shared.role() == Role.SLOT && variable.shape().size() > 1));
  }

  @Override
  public VariableTensor encode(RoundScope round, SharedVariable shared, VariableTensor tensor) {
    Ops tf = round.beside(shared.variable());
    Operand<TType> sent = round.lessAnchor(shared, tensor.value());
    return tensor.with(tf.dtypes.cast(sent, TBfloat16.class), ValueType.BFLOAT16_ON_WIRE);
  }

  @Override
  public Operand<TType> decode(RoundScope round, SharedVariable shared, Operand<TType> mean) {
    return round.plusAnchor(shared, round.castLike(shared.variable(), mean));
  }
}

package io.flotilla.internal.transform;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.Role;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.ValueType;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.family.TType;

/**
 * Sends 8 or 4 bits a value. A weight travels as its change since the last round. The collective
 * does the rounding, and returns what that has lost, which the worker adds in its next round.
 */
public record Quantization(int bits) implements Transform {
  /** A block takes as many bytes as 33 floats, however few values it has. */
  private static final int FEWEST_VALUES = 33;

  /** Refuses any other number of bits. */
  public Quantization {
    checkArgument(bits == 8 || bits == 4, "bits is %s, but must be 8 or 4", bits);
  }

  /** A block of 128 values also has a scale of 32 bits. */
  @Override
  public double bytesRatio() {
    return (bits + 0.25) / Float.SIZE;
  }

  @Override
  public Anchoring anchoring() {
    return Anchoring.LAST_AVERAGE;
  }

  @Override
  public boolean appliesTo(SharedVariable shared) {
    Var variable = shared.variable();
    return shared.role() != Role.STATISTIC
        && variable.dataType() == DataType.DT_FLOAT
        && variable.shape().size() >= FEWEST_VALUES;
  }

  @Override
  public VariableTensor encode(RoundScope round, SharedVariable shared, VariableTensor tensor) {
    Operand<TType> sent = round.lessAnchor(shared, tensor.value());
    return tensor.with(sent, bits == 8 ? ValueType.FLOAT32_IN_8_BITS : ValueType.FLOAT32_IN_4_BITS);
  }

  @Override
  public List<VariableTensor> alongside(RoundScope round, SharedVariable shared) {
    Var error = round.companionOnHost("rounding_error", shared.variable());
    return List.of(
        new VariableTensor(
            error, round.read(error), round.shapeOf(error), ValueType.ROUNDING_ERROR, false));
  }

  @Override
  public Operand<TType> decode(RoundScope round, SharedVariable shared, Operand<TType> mean) {
    return round.plusAnchor(shared, mean);
  }
}

package io.flotilla.internal.bridge;

import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.ValueType;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/**
 * The tensor that stands for a variable in an exchange op.
 *
 * @param inPlace whether the op writes its result into the variable, and has no output for it
 */
public record VariableTensor(Var variable, Operand<TType> value, ValueType type, boolean inPlace) {
  /** Returns the tensor of a value that has been read from a variable. */
  public static VariableTensor of(Var variable, Operand<TType> value) {
    return new VariableTensor(variable, value, typeOf(variable), false);
  }

  /** Reads variables, once the scope's control dependencies are met. */
  public static List<VariableTensor> read(Ops tf, List<Var> variables) {
    return Var.read(tf, variables).entrySet().stream()
        .map(read -> of(read.getKey(), read.getValue()))
        .toList();
  }

  /**
   * Returns the variable itself, for the op to change. A read of it would not do, because a graph
   * optimizer such as XLA is free to make that a copy.
   */
  public static VariableTensor inPlace(Var variable) {
    return new VariableTensor(variable, variable.handle(), typeOf(variable), true);
  }

  private static ValueType typeOf(Var variable) {
    return switch (variable.dataType()) {
      case DT_FLOAT -> ValueType.FLOAT32;
      case DT_DOUBLE -> ValueType.FLOAT64;
      case DT_HALF -> ValueType.FLOAT16;
      case DT_BFLOAT16 -> ValueType.BFLOAT16;
      default -> ValueType.BYTES;
    };
  }
}

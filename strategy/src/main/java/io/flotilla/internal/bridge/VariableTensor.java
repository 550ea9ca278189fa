package io.flotilla.internal.bridge;

import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.ValueType;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/**
 * The tensor that stands for a variable in an exchange op.
 *
 * @param shape that of the part of the variable that it holds
 * @param inPlace whether the op writes its result into the variable, and has no output for it
 */
public record VariableTensor(
    Var variable, Operand<TType> value, Shape shape, ValueType type, boolean inPlace) {
  /** Returns the tensor of a value that has been read from a variable. */
  public static VariableTensor of(Var variable, Operand<TType> value) {
    return of(variable, value, variable.shape());
  }

  /** Returns the tensor of a part of a variable. */
  public static VariableTensor of(Var variable, Operand<TType> value, Shape shape) {
    return new VariableTensor(variable, value, shape, typeOf(variable), false);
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
    return new VariableTensor(
        variable, variable.handle(), variable.shape(), typeOf(variable), true);
  }

  /** Returns this with other values of the same shape. */
  public VariableTensor with(Operand<?> other, ValueType otherType) {
    return new VariableTensor(variable, Var.untyped(other), shape, otherType, false);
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

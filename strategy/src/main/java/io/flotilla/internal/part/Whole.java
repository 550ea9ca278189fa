package io.flotilla.internal.part;

import io.flotilla.internal.graph.Var;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/** All of a variable. */
public record Whole() implements Part {
  @Override
  public Shape shapeIn(Var variable) {
    return variable.shape();
  }

  @Override
  public Operand<TType> read(Ops tf, Var variable) {
    return variable.read(tf);
  }

  @Override
  public Op assign(Ops tf, Var variable, Operand<?> value) {
    return variable.assign(tf, value);
  }
}

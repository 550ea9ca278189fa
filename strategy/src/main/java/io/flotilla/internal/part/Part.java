package io.flotilla.internal.part;

import io.flotilla.internal.graph.Var;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/** Some values of a variable. It picks the same places in all variables of one shape. */
public interface Part {
  /** Returns its shape, whose first dimension is unknown if that varies from round to round. */
  Shape shapeIn(Var variable);

  /** Reads it on the variable's device, once the scope's control dependencies are met. */
  Operand<TType> read(Ops tf, Var variable);

  /** Sets it, and leaves the rest of the variable alone. */
  Op assign(Ops tf, Var variable, Operand<?> value);
}

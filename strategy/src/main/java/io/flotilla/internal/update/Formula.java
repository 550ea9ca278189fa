package io.flotilla.internal.update;

import io.flotilla.internal.graph.Var;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/** The arithmetic by which one of Flotilla's own optimizers moves its weights. */
public sealed interface Formula permits MomentumFormula, AdamFormula {
  /** Makes a weight's slots, or refuses the weight by name. */
  void addSlots(Ops tf, Var weight, Slots slots);

  /**
   * Returns the ops of an update, none of which changes or reads a variable before {@code ready}.
   */
  List<Op> apply(Ops tf, Op ready, List<Gradient> gradients, Slots slots, Operand<TFloat32> rate);
}

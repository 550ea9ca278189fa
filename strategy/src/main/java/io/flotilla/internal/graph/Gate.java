package io.flotilla.internal.graph;

import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.SwitchCond;
import org.tensorflow.types.TBool;

/**
 * A branch of the graph that runs only when a condition holds. Otherwise TensorFlow skips its ops,
 * and copies none of their tensors between devices.
 */
public final class Gate {
  private final Ops tf;
  private final SwitchCond<TBool> branch;
  private final Operand<TBool> open;

  /** Opens a branch. */
  public Gate(Ops tf, Operand<TBool> condition) {
    this.tf = tf;
    branch = tf.switchCond(condition, condition);
    open = tf.identity(branch.outputTrue());
  }

  /** Returns a scope whose ops are in the branch. So is any op that uses their outputs. */
  public Ops inside() {
    return tf.withControlDependencies(open);
  }

  /** Returns true, from within the branch. */
  public Operand<TBool> open() {
    return open;
  }

  /**
   * Ends the branch. The result is the given one once the effects are done, or false if skipped.
   */
  public Operand<TBool> close(List<? extends Op> effects, Operand<TBool> result) {
    Operand<TBool> done = Placement.after(tf, effects).identity(result);
    return tf.merge(List.of(done, branch.outputFalse())).output();
  }

  /** Ends the branch. The result is whether it ran. */
  public Operand<TBool> close(List<? extends Op> effects) {
    return close(effects, open);
  }
}

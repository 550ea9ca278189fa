package io.flotilla.internal.replica;

import io.flotilla.internal.graph.Var;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.types.TInt64;

/** What a worker does on its own in each step. The graph around it does not care what that is. */
public interface LocalUpdate {
  /**
   * An update that is in the graph.
   *
   * @param ops have all run once the update is done
   * @param slots all the optimizer's own variables that workers share
   */
  record Built(List<Op> ops, List<Var> slots) {}

  /**
   * Adds the update.
   *
   * @param prerequisites must have run before it changes any variable
   * @param stepsDone is zero during the first step
   */
  Built build(List<Op> prerequisites, Operand<TInt64> stepsDone);
}

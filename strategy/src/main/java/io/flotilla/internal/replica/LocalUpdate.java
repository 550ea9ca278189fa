package io.flotilla.internal.replica;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.update.Accumulation;
import java.util.List;
import java.util.Optional;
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
   * @param sparse those updates of shared weights that touch only some rows
   */
  record Built(List<Op> ops, List<Var> slots, List<SparseUpdate> sparse) {
    /** Describes an update that touches every value. */
    public Built(List<Op> ops, List<Var> slots) {
      this(ops, slots, List.of());
    }
  }

  /** An update of some rows of a table, and of the same rows of its slots. */
  record SparseUpdate(Var table, List<Var> slots, Operand<TInt64> rows) {}

  /** Returns ops whose ancestors include the batch. */
  List<Op> readersOfTheBatch();

  /**
   * Returns the ops of an update that is in the graph already, and so cannot wait for anything.
   * What would come before the update then comes right after them.
   */
  default List<Op> existingOps() {
    return List.of();
  }

  /** Returns what makes one step of several runs, if a step is more than one. */
  default Optional<Accumulation> accumulation() {
    return Optional.empty();
  }

  /**
   * Adds the update.
   *
   * @param prerequisites must have run before it changes any variable, if it can see to that
   * @param stepsDone is zero during the first step
   */
  Built build(List<Op> prerequisites, Operand<TInt64> stepsDone);
}

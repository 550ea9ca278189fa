package io.flotilla;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.update.Gradient;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.family.TType;

/** The part in which optimizers differ: their slots, and what they make of a step's gradients. */
interface Updater {
  /** Returns a slot of a variable, if it has one that is a plain variable. */
  <T extends TType> Optional<Variable<T>> slot(Output<T> variable, String name);

  /**
   * Makes and claims what slots it can before the update, and returns those of the shared weights.
   */
  List<Var> prepareSlots(Ops own, Set<Var> trained, List<Var> shared);

  /**
   * Builds the local update, none of which may happen before {@code ready}.
   *
   * @param name the training op's
   * @param rateOf builds a schedule's learning rate for the step
   */
  LocalUpdate.Built update(
      Ops own,
      Op ready,
      List<Gradient> gradients,
      String name,
      Function<Schedule, Operand<TFloat32>> rateOf);
}

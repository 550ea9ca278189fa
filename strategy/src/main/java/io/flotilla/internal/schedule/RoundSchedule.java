package io.flotilla.internal.schedule;

import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import org.tensorflow.Operand;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * Says when a round is due, and when its result is applied. It decides in the graph, so a step
 * between rounds never leaves TensorFlow.
 *
 * <p>A schedule is an immutable value, and may wrap another. What it must remember between rounds
 * goes into {@link Replica#scheduleVariables}, which checkpoints save and newcomers receive.
 */
public interface RoundSchedule {
  /** Returns what is known of it before it runs. */
  Timing timing();

  /** Returns whether a round is due after step t. */
  Operand<TBool> isDue(Replica replica, Operand<TInt64> t);

  /** Adds the round that starts if a condition holds, and returns whether a newcomer then waits. */
  Operand<TBool> addRound(Operand<TBool> isDue, RoundGraph round);

  /** Returns the interval that it comes to when a round takes as long as so many steps. */
  default double expectedInterval(double roundInSteps) {
    return timing().interval();
  }
}

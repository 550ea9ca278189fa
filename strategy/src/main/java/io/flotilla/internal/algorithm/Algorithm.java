package io.flotilla.internal.algorithm;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.schedule.Timing;
import org.tensorflow.Operand;
import org.tensorflow.types.TBool;

/** An algorithm of Yu, Jin and Yang (ICML 2019), or a variant of one, as an immutable value. */
public interface Algorithm {
  /**
   * What a round costs each worker.
   *
   * @param hops the messages that must follow one another
   * @param states how many times the size of the state it sends
   */
  record Cost(int hops, double states) {}

  /** Adds one step of one worker. The result is whether a newcomer then waits for the model. */
  Operand<TBool> addStep(Replica replica, RoundSchedule schedule, Bridge bridge);

  /** Returns the steps from a round to the next of any kind. */
  default int stepsBetweenRounds(Timing timing) {
    return timing.stride();
  }

  /** Returns whether a round leaves all workers with the same bits. */
  boolean leavesOneModel();

  /** Returns what a round costs in a job of the given size. */
  Cost cost(int workers);
}

package io.flotilla.internal.replica;

import io.flotilla.transport.internal.group.Attempt;

/** A schedule's part in a round that is running. */
public interface Pacing {
  /** Runs any collectives of the schedule's own. They are repeated if the round is. */
  default void afterAverage(RunningRound round, Attempt attempt) {}

  /** Returns the number of steps until the next round, once this one has finished. */
  int nextInterval(RunningRound round);
}

package io.flotilla.internal.bridge;

import java.util.stream.Stream;

/** Whether the rounds of a training op are still in step with those of the other workers. */
public final class Alignment {
  /** The last round of a worker that is known to be out of step. */
  private static final long LOST = -1;

  private volatile long lastRound;

  /** Notes a round that this worker has taken part in, or a step at which all were made equal. */
  public void setAligned(long step) {
    lastRound = step;
  }

  /** Returns whether some workers have missed a round that others have done. */
  public boolean isLost() {
    return lastRound == LOST;
  }

  /** Returns what this worker tells the others at a barrier. */
  long lastRound() {
    return lastRound;
  }

  /** Takes in what all have told. */
  void compare(Stream<Long> lastRounds) {
    if (lastRounds.distinct().count() > 1) {
      lastRound = LOST;
    }
  }
}

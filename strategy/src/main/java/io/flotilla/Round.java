package io.flotilla;

import java.time.Duration;
import java.util.List;

/**
 * One finished round, as one worker saw it. Flotilla implements this, and may add methods to it.
 */
public interface Round {
  /** Returns the step at which its result was applied. Steps count from 1. */
  long step();

  /** Returns the number of steps until the next round of the same workers. */
  int interval();

  /** Returns the bytes of state that this worker sent, without headers and retransmits. */
  long bytesSent();

  /** Returns the longest stretch in which no data moved, which is the wait for a slower worker. */
  Duration waitTime();

  /** Returns the rest of the round's time. */
  Duration transferTime();

  /** Returns the rank that took longest to come. Under gossip, only neighbours are compared. */
  int slowestRank();

  /**
   * Returns the Euclidean distance by which the round moved this worker's weights. That costs a
   * pass over them, so it is NaN unless rounds are listened to, logged or recorded, or the interval
   * is adaptive.
   */
  double drift();

  /** Returns how often the transport has sent data again since the round before. */
  long retransmits();

  /** Returns the group's generation, which starts at 0. */
  int generation();

  /** Returns the ranks that were in the group. */
  List<Integer> ranks();
}

package io.flotilla;

import java.time.Duration;
import java.util.List;

/**
 * One finished round, as one worker saw it. A {@link Worker.Listener} is given each, and {@link
 * Snapshot#lastRound} has the latest.
 *
 * <pre>{@code
 * worker.addListener(new Worker.Listener() {
 *   public void onRound(Round round) {
 *     System.out.println("Waited " + round.waitTime() + " for rank " + round.slowestRank());
 *   }
 * });
 * }</pre>
 *
 * <p>A fragment's round under streaming counts as a round, and so does one within a host. A round
 * that fails is not reported, and a group of one has no rounds.
 *
 * <p>A round is immutable, so any thread may keep and read it. Flotilla implements this interface,
 * and may add methods to it.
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

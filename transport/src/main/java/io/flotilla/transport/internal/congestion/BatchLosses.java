package io.flotilla.transport.internal.congestion;

/**
 * Notices a path that drops segmented writes, all of them or those above some length.
 *
 * <p>A lost batch is a <em>strike</em> if it was sent after the last strike, so an outage counts
 * once. A batch that arrives clears the strikes, unless it is shorter than all that were lost.
 */
final class BatchLosses {
  private static final int STRIKES = 10;

  private int strikes;
  private int shortestLost = Integer.MAX_VALUE;
  private long struckAtNumber;

  /** Takes note of a frame that arrived, in a write of so many datagrams. */
  void onAcked(int batch) {
    if (batch >= shortestLost) {
      strikes = 0;
      shortestLost = Integer.MAX_VALUE;
    }
  }

  void onLost(long number, int batch, long nextNumber) {
    if (batch > 1 && number >= struckAtNumber) {
      strikes++;
      shortestLost = Math.min(shortestLost, batch);
      struckAtNumber = nextNumber;
    }
  }

  boolean vanish() {
    return strikes >= STRIKES;
  }
}

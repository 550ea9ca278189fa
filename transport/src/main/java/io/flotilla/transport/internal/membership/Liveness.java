package io.flotilla.transport.internal.membership;

import java.util.Arrays;

/**
 * When each rank was last heard of. Time that this worker itself slept or starved through is not
 * silence.
 */
final class Liveness {
  /**
   * Ticks are due more often than this, so the rest of a longer gap was spent waiting for a core.
   */
  private static final int TICKS_IN_TIMEOUT = 8;

  private final long[] heardNs;
  private final long timeoutNs;
  private long tickNs;
  private long wokeNs;

  Liveness(int size, long timeoutNs, long nowNs) {
    this.timeoutNs = timeoutNs;
    heardNs = new long[size];
    Arrays.fill(heardNs, nowNs);
    tickNs = nowNs;
    wokeNs = nowNs - timeoutNs;
  }

  void heard(int rank, long nowNs) {
    heardNs[rank] = nowNs;
  }

  void tick(long nowNs) {
    if (nowNs - tickNs > timeoutNs / 2) {
      Arrays.fill(heardNs, nowNs);
      wokeNs = nowNs;
    } else if (nowNs - tickNs > timeoutNs / TICKS_IN_TIMEOUT) {
      long starvedNs = nowNs - tickNs - timeoutNs / TICKS_IN_TIMEOUT;
      Arrays.setAll(
          heardNs, rank -> heardNs[rank] + Math.min(starvedNs, Math.max(0, nowNs - heardNs[rank])));
    }
    tickNs = nowNs;
  }

  boolean isSilent(int rank, long nowNs) {
    return nowNs - heardNs[rank] > timeoutNs;
  }

  boolean wasPaused(long nowNs) {
    return nowNs - tickNs > timeoutNs / 2 || nowNs - wokeNs < timeoutNs;
  }
}

package io.flotilla.transport.internal.membership;

import java.util.Arrays;

/** When each rank was last heard of. Time that this worker itself slept through is not silence. */
final class Liveness {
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

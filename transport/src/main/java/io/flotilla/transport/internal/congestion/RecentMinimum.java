package io.flotilla.transport.internal.congestion;

/** The least of the samples in the current period and the last one that had any. */
final class RecentMinimum {
  private long current;
  private long previous;
  private long periodStartNs;

  RecentMinimum(long guess, long nowNs) {
    current = previous = guess;
    periodStartNs = nowNs;
  }

  void add(long sample, long periodNs, long nowNs) {
    if (nowNs - periodStartNs >= periodNs) {
      previous = current;
      current = sample;
      periodStartNs = nowNs;
    } else {
      current = Math.min(current, sample);
    }
  }

  long get() {
    return Math.min(current, previous);
  }
}

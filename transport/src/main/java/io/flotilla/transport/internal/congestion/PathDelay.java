package io.flotilla.transport.internal.congestion;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

/**
 * The round trip of a path, and how much of it is spent in queues on the way out and back.
 *
 * <p>A collective loads both directions at once, so the round trip alone would blame a sender for
 * its peer's queue. The way out is timed by the two hosts' clocks instead. Their offset is unknown
 * and drifts, but a queue is never shorter than zero nor longer than the whole round trip's excess,
 * and these two bounds keep the offset in place.
 *
 * <p>A queue is a delay that lasts. Only recent minima are reported, which leaves out the moments
 * in which either process was not running.
 */
final class PathDelay {
  /** Threads are not scheduled more finely than this, so no path is treated as shorter. */
  static final long GRANULARITY_NS = MILLISECONDS.toNanos(1);

  /** A route that has become longer is believed after one or two of these. */
  private static final long ROUTE_PERIOD_NS = SECONDS.toNanos(10);

  private static final int QUEUE_PERIODS_PER_ROUND_TRIP = 16;

  private final RecentMinimum leastRoundTrip;
  private final RecentMinimum forwardQueue;
  private final RecentMinimum networkQueue;
  private final RecentMinimum reverseQueue;
  private boolean sampled;
  private long emptyOneWayNs;
  private long latestRoundTripNs;
  private long smoothedRoundTripNs;
  private long deviationNs;

  PathDelay(long roundTripNs, long nowNs) {
    leastRoundTrip = new RecentMinimum(roundTripNs, nowNs);
    forwardQueue = new RecentMinimum(0, nowNs);
    networkQueue = new RecentMinimum(0, nowNs);
    reverseQueue = new RecentMinimum(0, nowNs);
    latestRoundTripNs = smoothedRoundTripNs = roundTripNs;
    deviationNs = roundTripNs / 2;
  }

  /** Takes the times of an acknowledgement's largest frame. */
  void add(long sentNs, Ack ack, long nowNs) {
    long roundTripNs = Math.max(0, nowNs - sentNs - ack.heldNs);
    latestRoundTripNs = roundTripNs;
    deviationNs += (Math.abs(roundTripNs - smoothedRoundTripNs) - deviationNs) / 4;
    smoothedRoundTripNs += (roundTripNs - smoothedRoundTripNs) / 8;
    leastRoundTrip.add(roundTripNs, ROUTE_PERIOD_NS, nowNs);

    long oneWayNs = ack.arrivedNs - sentNs;
    long excessNs = roundTripNs - leastRoundTrip.get();
    long forwardNs = sampled ? Math.max(0, Math.min(oneWayNs - emptyOneWayNs, excessNs)) : 0;
    emptyOneWayNs = oneWayNs - forwardNs;
    sampled = true;
    long periodNs = Math.max(GRANULARITY_NS, leastRoundTrip.get() / QUEUE_PERIODS_PER_ROUND_TRIP);
    forwardQueue.add(forwardNs, periodNs, nowNs);
    networkQueue.add(Math.max(0, forwardNs - ack.unreadNs), periodNs, nowNs);
    reverseQueue.add(excessNs - forwardNs, periodNs, nowNs);
  }

  /** Returns the round trip with no queues. */
  long leastRoundTripNs() {
    return leastRoundTrip.get();
  }

  /** Returns that, or {@link #GRANULARITY_NS} if it is more. */
  long baseNs() {
    return Math.max(GRANULARITY_NS, leastRoundTrip.get());
  }

  long latestRoundTripNs() {
    return latestRoundTripNs;
  }

  /** Returns a time that few round trips exceed. */
  long longRoundTripNs() {
    return smoothedRoundTripNs + 4 * deviationNs;
  }

  long forwardQueueNs() {
    return forwardQueue.get();
  }

  /** Returns the part of that which cannot have been spent in the receiver's own socket. */
  long networkQueueNs() {
    return networkQueue.get();
  }

  /** Returns the shortest queue that can be told from noise. */
  long leastQueueNs() {
    return Math.max(GRANULARITY_NS, baseNs() / 16);
  }

  boolean hasForwardQueue() {
    return forwardQueueNs() > leastQueueNs();
  }

  long reverseQueueNs() {
    return reverseQueue.get();
  }
}

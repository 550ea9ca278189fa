package io.flotilla.transport.internal.congestion;

import com.google.common.primitives.Doubles;

/**
 * How many bytes the path and its queue should hold, and so the rate at which to send.
 *
 * <p>While the way out has no queue there is room, and the window grows by a share that doubles
 * every few round trips. Once a queue stands, it grows as slowly as TCP's does.
 *
 * <p>A loss means congestion only if a queue stands, or if far more is lost than the path loses
 * anyway, which is how a queue too short to be timed shows. The window then shrinks by what drains
 * the queue and no more, so the link stays full. Other losses are the link's own, and change
 * nothing. {@link LossRate} tells these apart, and {@link Contest} says when a cut is taken back.
 *
 * <p>A policer has no queue, and may allow far less than a few datagrams in a round trip. So the
 * window may shrink to a fraction of one datagram, and then only sets the rate.
 *
 * <p>Training sends in bursts, many of them shorter than a round trip. So the window is kept over a
 * pause, and it is spent at a steady rate and not all at once.
 */
final class CongestionWindow {
  private static final int INITIAL_DATAGRAMS = 32;

  /** So many may be in flight however low the rate is. */
  private static final int LEAST_DATAGRAMS = 4;

  /** With no queue to warn it, a smaller window changes as if its round trip held so many. */
  private static final int DATAGRAMS_PER_ROUND_TRIP = 32;

  /** The rate falls no lower than that of the probes into an outage. */
  private static final double SLOWEST_DATAGRAM_NS = 250e6;

  private static final int LARGEST_BATCH = 64 << 10;

  /** A new window doubles in each round trip. */
  private static final double STARTING_GROWTH = 1;

  /** The share by which the window grows in the first round trip without a queue. */
  private static final double LEAST_GROWTH = 1 / 256.0;

  /** Any faster, and we would take all the room that a TCP flow leaves when it backs off. */
  private static final double ROUND_TRIPS_TO_DOUBLE = 3;

  /** The most that this share becomes again, once the path has been found full. */
  private static final double MOST_GROWTH = 0.25;

  /** The deepest cut for one loss is the same as that of CUBIC, Linux's TCP. */
  private static final double DEEPEST_CUT = 0.7;

  /** With that cut, so many datagrams a round trip take the same share as TCP. */
  private static final double ADDITIVE_INCREASE = 3 * (1 - DEEPEST_CUT) / (1 + DEEPEST_CUT);

  private static final double SLIGHTEST_CUT = 0.95;

  /** An outage loses all that was in flight, and says little about the path that comes back. */
  private static final double LEAST_KEPT = 0.25;

  /** Loss is averaged over so many frames, and so many quanta, since one may be lost whole. */
  private static final double RECENT_FRAMES = 128;

  private static final double RECENT_QUANTA = 24;

  private final PathDelay delay;
  private final LossRate loss = new LossRate();
  private final Contest contest;
  private final int datagram;
  private double window;
  private double growth = STARTING_GROWTH;

  /** Frames with smaller numbers were sent before the last cut. */
  private long cutAtNumber;

  private double floor;
  private double bytesSinceCut = Double.POSITIVE_INFINITY;

  CongestionWindow(PathDelay delay, int datagram) {
    this.delay = delay;
    this.datagram = datagram;
    contest = new Contest(delay, loss);
    window = INITIAL_DATAGRAMS * datagram;
  }

  double bytes() {
    return Math.max(window, LEAST_DATAGRAMS * datagram);
  }

  /** Returns the rate at which the window is spent. A growing queue slows it at once. */
  double bytesPerNs() {
    return window / (delay.baseNs() + delay.forwardQueueNs());
  }

  /** Returns how many bytes to send together: whole datagrams, and a short time's worth. */
  int quantum() {
    double bytes = Math.min(LARGEST_BATCH, bytesPerNs() * PathDelay.GRANULARITY_NS / 2);
    return Math.max(1, (int) (bytes / datagram)) * datagram;
  }

  /**
   * Takes note of a frame that has arrived.
   *
   * @param limited whether the window was holding the sender back when it was sent
   */
  void onAcked(long number, int bytes, boolean limited) {
    if (number < cutAtNumber) {
      return;
    }
    count(bytes, 0);
    window = contest.onOutcome(bytes, false, window, bytesSinceCut / window);
    if (!limited) {
      return;
    }
    double perRoundTrip = bytes() + bytesPerNs() * ReceivedFrames.ACK_DELAY_NS;
    if (contest.isOn()) {
      window += contest.gain(window, datagram) * bytes / perRoundTrip;
    } else if (isQueueing(isStartingUp() ? delay.networkQueueNs() : delay.forwardQueueNs())) {
      growth = LEAST_GROWTH;
      window += ADDITIVE_INCREASE * Math.min(datagram, window) * bytes / perRoundTrip;
    } else {
      int datagrams = delay.hasForwardQueue() ? 1 : DATAGRAMS_PER_ROUND_TRIP;
      double roundTrips = bytes / Math.max(perRoundTrip, datagrams * datagram);
      window += Math.max(growth * window, Math.min(datagram, window / datagrams)) * roundTrips;
      if (growth < MOST_GROWTH) {
        growth *= 1 + Math.log(2) * roundTrips / ROUND_TRIPS_TO_DOUBLE;
      }
    }
  }

  /**
   * Takes note of a frame that was lost.
   *
   * @param nextNumber the number of the next frame to be sent
   */
  void onLost(long number, int bytes, long nextNumber) {
    if (number < cutAtNumber) {
      // The window was too large by as much as the path has thrown away.
      window = Math.max(floor, window - bytes);
      contest.onThrownAway(bytes);
      if (window == floor) {
        loss.onGrossExcess();
        contest.forget();
      }
      return;
    }
    count(bytes, 1);
    window = contest.onOutcome(bytes, true, window, bytesSinceCut / window);
    if (contest.isOn() || !(isQueueing(delay.forwardQueueNs()) || loss.isHeavy())) {
      return;
    }
    double restored = delay.hasForwardQueue() ? 0 : loss.windowToRestore(window);
    if (restored > 0) {
      window = restored;
    } else {
      cut(nextNumber);
    }
  }

  private void cut(long nextNumber) {
    double drained = (double) delay.baseNs() / (delay.baseNs() + delay.forwardQueueNs());
    // A large window shrinks further by each loss that is still in flight. A small one has few.
    double unseen = Math.max(0, 1 - window / (DATAGRAMS_PER_ROUND_TRIP * datagram));
    double excess = delay.hasForwardQueue() ? 0 : unseen * loss.excessSinceCut();
    contest.onCut(window, bytesSinceCut / window);
    loss.onCut();
    // In a queue the round trip itself grows, so there the window stops where TCP's does.
    double least = delay.hasForwardQueue() ? Math.min(window, 2.0 * datagram) : 0;
    floor =
        Doubles.max(least, datagram * delay.baseNs() / SLOWEST_DATAGRAM_NS, LEAST_KEPT * window);
    window *= Doubles.constrainToRange(drained, DEEPEST_CUT, SLIGHTEST_CUT) * (1 - excess);
    window = Math.max(floor, window);
    growth = LEAST_GROWTH;
    cutAtNumber = nextNumber;
    bytesSinceCut = 0;
  }

  /**
   * A new link's receiver is often not running, as its JVM still compiles or has no core. That is
   * no reason to stop doubling, which it would take many rounds to make up for.
   */
  private boolean isStartingUp() {
    return growth == STARTING_GROWTH;
  }

  private boolean isQueueing(long queueNs) {
    // The last datagram of a quantum waits for the others even on an idle link.
    double ownBurstNs = 2 * quantum() / bytesPerNs();
    return queueNs > delay.leastQueueNs() + ownBurstNs;
  }

  private void count(int bytes, int lost) {
    bytesSinceCut += bytes;
    // The cut deepens for one round trip, so the second is the one that is sent at the new rate.
    double roundTrip = Math.max(window, DATAGRAMS_PER_ROUND_TRIP * datagram);
    loss.add(
        lost,
        Math.max(RECENT_FRAMES, RECENT_QUANTA * quantum() / datagram),
        bytesSinceCut > roundTrip && bytesSinceCut < 2 * roundTrip);
  }
}

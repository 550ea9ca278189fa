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
 * nothing.
 *
 * <p>Training sends in bursts, many of them shorter than a round trip. So the window is kept over a
 * pause, and it is spent at a steady rate and not all at once.
 */
final class CongestionWindow {
  private static final int INITIAL_DATAGRAMS = 32;
  private static final int LEAST_DATAGRAMS = 4;
  private static final int LARGEST_BATCH = 64 << 10;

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
  private static final double FIRST_BACKGROUND_LOSS = 0.02;
  private static final double MOST_BACKGROUND_LOSS = 0.15;
  private static final double HEAVY_LOSS_MARGIN = 0.025;

  private final PathDelay delay;
  private final int datagram;
  private double window;
  private double growth = 1;

  /** Frames with smaller numbers were sent before the last cut. */
  private long cutAtNumber;

  private double floor;
  private double recentLoss;

  /** The share that is lost even after a cut, when we are not the cause. */
  private double backgroundLoss = FIRST_BACKGROUND_LOSS;

  private double bytesSinceCut = Double.POSITIVE_INFINITY;

  CongestionWindow(PathDelay delay, int datagram) {
    this.delay = delay;
    this.datagram = datagram;
    window = INITIAL_DATAGRAMS * datagram;
  }

  double bytes() {
    return window;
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
    countLoss(number, bytes, 0);
    if (!limited || number < cutAtNumber) {
      return;
    }
    double roundTrips = bytes / (window + bytesPerNs() * ReceivedFrames.ACK_DELAY_NS);
    if (isQueueing()) {
      growth = LEAST_GROWTH;
      window += ADDITIVE_INCREASE * datagram * roundTrips;
    } else {
      window += Math.max(growth * window, datagram) * roundTrips;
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
    countLoss(number, bytes, 1);
    if (number < cutAtNumber) {
      // The window was too large by as much as the path has thrown away.
      window = Math.max(floor, window - bytes);
    } else if (isQueueing() || recentLoss > 2 * backgroundLoss + HEAVY_LOSS_MARGIN) {
      double drained = (double) delay.baseNs() / (delay.baseNs() + delay.forwardQueueNs());
      floor = Math.max(LEAST_DATAGRAMS * datagram, LEAST_KEPT * window);
      window =
          Math.max(floor, window * Doubles.constrainToRange(drained, DEEPEST_CUT, SLIGHTEST_CUT));
      growth = LEAST_GROWTH;
      cutAtNumber = nextNumber;
      bytesSinceCut = 0;
    }
  }

  private boolean isQueueing() {
    // The last datagram of a quantum waits for the others even on an idle link.
    double ownBurstNs = 2 * quantum() / bytesPerNs();
    return delay.forwardQueueNs()
        > Math.max(PathDelay.GRANULARITY_NS, delay.baseNs() / 16) + ownBurstNs;
  }

  private void countLoss(long number, int bytes, int lost) {
    if (number < cutAtNumber) {
      recentLoss = backgroundLoss; // The cut has answered for these.
      return;
    }
    double frames = Math.max(RECENT_FRAMES, RECENT_QUANTA * quantum() / datagram);
    recentLoss += (lost - recentLoss) / frames;
    // The cut deepens for one round trip, so the second is the one that is sent at the new rate.
    bytesSinceCut += bytes;
    if (bytesSinceCut > window && bytesSinceCut < 2 * window) {
      backgroundLoss += (lost - backgroundLoss) / (4 * frames);
      backgroundLoss = Math.min(MOST_BACKGROUND_LOSS, backgroundLoss);
    }
  }
}

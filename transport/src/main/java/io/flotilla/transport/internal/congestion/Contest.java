package io.flotilla.transport.internal.congestion;

/**
 * Keeps a share of the link against a flow that ignores loss, as BBR does.
 *
 * <p>Such a flow takes at once whatever room a cut leaves. So a cut was <em>in vain</em> if the
 * queue is soon as long as before, though the window is not. The cut is then taken back, and for
 * some round trips the window grows and bears light loss. After that the next loss cuts again. The
 * larger our share, the longer the other flow needs to fill the room, and the more cuts stay. CUBIC
 * is too slow to fill it, and a sender that is alone sees its queue drain.
 */
final class Contest {
  /** The queue must come back within so many round trips of a cut. */
  private static final double ROUND_TRIPS_TO_JUDGE = 16;

  /** A queue with this share of its former length is as long as before. */
  private static final double SAME_QUEUE = 0.92;

  /** With no new loss to show that the queue is full, the window must be below this share. */
  private static final double CLEAR_CUT = 0.85;

  /** A window that has regained this share of a cut may have filled the queue itself. */
  private static final double REGAINED = 0.5;

  private static final double ROUND_TRIPS_TO_STAND = 20;

  /** BBR fills the queue once in so many round trips. If it stays short for longer, all is over. */
  private static final double ROUND_TRIPS_TO_REFILL = 8;

  /** The window grows by this share in a round trip, while less than the next share is lost. */
  private static final double GAIN = 0.04;

  private static final double GAINING_LOSS = 0.09;

  /** Beyond this share, the window gives up each byte that is lost. */
  private static final double YIELDING_LOSS = 0.18;

  /** No ground is held at the price of more loss than this. */
  private static final double MOST_LOSS = 0.3;

  private final PathDelay delay;
  private final LossRate loss;

  /** Zero if the last cut is not to be taken back. */
  private double windowBeforeCut;

  private double windowAfterCut;

  /**
   * The path's own round trip is included, for a link that opens behind another flow's queue takes
   * some of that queue for the path, until a cut drains it.
   */
  private long delayBeforeCutNs;

  private double roundTripsToStand;
  private double roundTripsWithShortQueue;

  Contest(PathDelay delay, LossRate loss) {
    this.delay = delay;
    this.loss = loss;
  }

  /** Returns whether the window stands its ground. */
  boolean isOn() {
    return roundTripsToStand > 0;
  }

  /** Returns by how many bytes a window that stands its ground grows in a round trip. */
  double gain(double window, int datagram) {
    return loss.recent() < GAINING_LOSS
        ? Math.max(GAIN * window, Math.min(datagram, window / 4))
        : 0;
  }

  /**
   * Is told of a window that is about to be cut. A cut within the last one's round trip adds to it.
   */
  void onCut(double window, double roundTripsSinceCut) {
    if (roundTripsSinceCut > 1) {
      windowBeforeCut = window;
      delayBeforeCutNs = delayNs();
    }
  }

  /** Is told of bytes that the window had before its cut, and that the path could not hold. */
  void onThrownAway(int bytes) {
    windowBeforeCut -= bytes;
  }

  /** Lets the last cut stay, whatever follows. */
  void forget() {
    windowBeforeCut = 0;
  }

  /**
   * Takes note of a frame that was sent after the last cut, and returns the window to go on with.
   */
  double onOutcome(int bytes, boolean lost, double window, double roundTripsSinceCut) {
    if (roundTripsSinceCut <= 1) {
      // These frames still meet the queue that the old window has made.
      delayBeforeCutNs = Math.max(delayBeforeCutNs, delayNs());
      windowAfterCut = window;
    }
    long queueBeforeCutNs = delayBeforeCutNs - delay.leastRoundTripNs();
    boolean queueAsBefore =
        delay.hasForwardQueue() && delay.forwardQueueNs() > SAME_QUEUE * queueBeforeCutNs;
    if (isOn()) {
      roundTripsWithShortQueue =
          queueAsBefore || lost ? 0 : roundTripsWithShortQueue + bytes / window;
      boolean over = roundTripsWithShortQueue > ROUND_TRIPS_TO_REFILL || loss.recent() > MOST_LOSS;
      roundTripsToStand = over ? 0 : roundTripsToStand - bytes / window;
      return lost && loss.recent() > YIELDING_LOSS ? Math.max(window / 2, window - bytes) : window;
    }
    // The queue takes the first round trip to drain, so that one says nothing.
    boolean roomWasLeft =
        window < windowAfterCut + REGAINED * (windowBeforeCut - windowAfterCut)
            && window < windowBeforeCut
            && (lost
                ? roundTripsSinceCut > 1
                : roundTripsSinceCut > 2 && window < CLEAR_CUT * windowBeforeCut);
    if (!roomWasLeft
        || !queueAsBefore
        || roundTripsSinceCut > ROUND_TRIPS_TO_JUDGE
        || loss.recent() > MOST_LOSS) {
      return window;
    }
    double restored = windowBeforeCut;
    forget();
    roundTripsToStand = ROUND_TRIPS_TO_STAND;
    roundTripsWithShortQueue = 0;
    return restored;
  }

  private long delayNs() {
    return delay.leastRoundTripNs() + delay.forwardQueueNs();
  }
}

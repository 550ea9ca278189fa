package io.flotilla.transport.internal.congestion;

/**
 * How much is being lost, and how much of that the path loses whatever we send.
 *
 * <p>The two are told apart by what cuts do. A policer, or a queue too short to be timed, stops
 * dropping once the rate is below what it has let through. Loss that stays the same while the rate
 * falls far below that is the path's own.
 */
final class LossRate {
  private static final double FIRST_BACKGROUND = 0.02;

  /** Up to this, the background is learned little by little from what follows each cut. */
  private static final double LIGHT_BACKGROUND = 0.03;

  /** Loss beyond this is never put down to the path. */
  private static final double MOST_BACKGROUND = 0.6;

  /** A heavier background is forgotten over so many frames, so that it has to be proved again. */
  private static final double FRAMES_TO_FORGET = 50_000;

  /**
   * The first cuts of a series prove nothing, since a policer may still have had a burst to give.
   */
  private static final int SETTLING_CUTS = 2;

  private static final double HEAVY_MARGIN = 0.025;
  private static final double MOST_SCATTER = 0.1;

  private double recent;
  private double background = FIRST_BACKGROUND;
  private long framesSinceCut;
  private long lostSinceCut;

  /** These cover a series of cuts, between which the window has not recovered. */
  private long framesInSeries;

  private long lostInSeries;
  private int cutsInSeries;
  private double settledWindow;

  /**
   * Takes note of a frame that was sent after the last cut.
   *
   * @param span over how many frames to average
   * @param telling whether it was sent so soon after the cut that we are unlikely to be the cause
   */
  void add(int lost, double span, boolean telling) {
    framesSinceCut++;
    lostSinceCut += lost;
    recent += (lost - recent) / span;
    if (background > LIGHT_BACKGROUND) {
      background += Math.min(0, recent - background) / (16 * span) - background / FRAMES_TO_FORGET;
    } else if (telling) {
      background = Math.min(LIGHT_BACKGROUND, background + (lost - background) / (4 * span));
    }
  }

  /** Returns whether far more is being lost than the path loses anyway. */
  boolean isHeavy() {
    return recent > heavy();
  }

  /** Returns the share that has lately been lost. */
  double recent() {
    return recent;
  }

  /** Returns the share of what was sent since the last cut that we have lost by our own fault. */
  double excessSinceCut() {
    return Math.max(0, (sinceCut() - background) / (1 - background));
  }

  /**
   * Is told of a loss that is heavy with no queue. Returns the window to go back to, if a series of
   * cuts has now shown that they do not help, and otherwise zero.
   */
  double windowToRestore(double window) {
    if (sinceCut() > MOST_BACKGROUND) {
      cutsInSeries = 0;
      return 0;
    }
    cutsInSeries = window < settledWindow ? cutsInSeries + 1 : 1;
    if (cutsInSeries <= SETTLING_CUTS) {
      settledWindow = window;
      framesInSeries = lostInSeries = 0;
      return 0;
    }
    framesInSeries += framesSinceCut;
    lostInSeries += lostSinceCut;
    double share = (double) lostInSeries / framesInSeries;
    if (cutsInSeries < 2 * SETTLING_CUTS || window > settledWindow * (1 - share) / 2) {
      return 0;
    }
    background = share;
    cutsInSeries = 0;
    onCut();
    return settledWindow;
  }

  /** Is told that most of a window was thrown away, which no background explains. */
  void onGrossExcess() {
    cutsInSeries = 0;
  }

  void onCut() {
    framesSinceCut = lostSinceCut = 0;
    recent = background;
  }

  private double sinceCut() {
    return (double) lostSinceCut / Math.max(1, framesSinceCut);
  }

  private double heavy() {
    return background + Math.min(background, MOST_SCATTER) + HEAVY_MARGIN;
  }
}

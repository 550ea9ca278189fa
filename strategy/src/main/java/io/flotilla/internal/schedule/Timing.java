package io.flotilla.internal.schedule;

/**
 * What is known of a schedule before it runs.
 *
 * @param interval the steps from one average of a value to the next, or the first such number if it
 *     varies
 * @param warmUpSteps how many of the first steps each end in a round
 * @param delay how many steps after its start a round is applied
 * @param fixed whether the interval never changes
 * @param fragments the number of rounds over which an average of the whole model is spread
 */
public record Timing(int interval, int warmUpSteps, int delay, boolean fixed, int fragments) {
  /** Returns the steps from one round to the next. */
  public int stride() {
    return interval / fragments;
  }

  /** Returns whether all rounds are the same number of steps apart. */
  public boolean isRegular() {
    return fixed && warmUpSteps == 0;
  }

  /**
   * Returns a number that goes up by one from each round to the next, but for the warm-up's end.
   */
  public long roundNumber(long step) {
    return step <= warmUpSteps ? step : step / interval;
  }
}

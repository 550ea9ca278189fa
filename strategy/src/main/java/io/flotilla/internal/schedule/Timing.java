package io.flotilla.internal.schedule;

/**
 * What is known of a schedule before it runs.
 *
 * @param interval the steps from one round to the next, or the first such number if it varies
 * @param warmUpSteps how many of the first steps each end in a round
 * @param delay how many steps after its start a round is applied
 * @param regular whether all rounds are the same number of steps apart
 */
public record Timing(int interval, int warmUpSteps, int delay, boolean regular) {
  /**
   * Returns a number that goes up by one from each round to the next, but for the warm-up's end.
   */
  public long roundNumber(long step) {
    return step <= warmUpSteps ? step : step / interval;
  }
}

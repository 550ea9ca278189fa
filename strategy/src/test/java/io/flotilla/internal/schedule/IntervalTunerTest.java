package io.flotilla.internal.schedule;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class IntervalTunerTest {
  private final IntervalTuner tuner =
      new IntervalTuner(new AdaptiveInterval(0.05, 2, 500), 0, 2, () -> 0);
  private final double[] memory = new double[IntervalTuner.MEMORY_LENGTH];

  @Test
  void holdsRoundsUnderTheShareWithinTheBounds() {
    assertThat(tuner.next(memory, Double.NaN, 0)).isEqualTo(8);
    assertThat(tuner.next(memory, 3.01, 0)).isEqualTo(58);
    assertThat(tuner.next(memory, 1000, 0)).isEqualTo(500);
    assertThat(tuner.next(new double[IntervalTuner.MEMORY_LENGTH], 0.001, 0)).isEqualTo(2);
  }

  @Test
  void waitingCountsButAStragglerOnlyUpToALimit() {
    assertThat(IntervalTuner.roundSeconds(new double[] {1 / 2.0, 0, 3 / 2.0})).isEqualTo(2);
    assertThat(IntervalTuner.roundSeconds(new double[] {1 / 2.0, 0, 99 / 2.0})).isEqualTo(3);
  }

  @Test
  void shortensWhileWorkersDriftApartAndThenRecovers() {
    int calm = tuner.next(memory, 5.01, 0);
    int drifting = tuner.next(memory, 5.01, 2 * IntervalTuner.DRIFT_LIMIT);
    assertThat(drifting)
        .isLessThan(calm)
        .isGreaterThan(tuner.next(memory, 5.01, 2 * IntervalTuner.DRIFT_LIMIT));
    tuner.next(memory, 5.01, 0);
    assertThat(tuner.next(memory, 5.01, 0)).isEqualTo(calm);
  }
}

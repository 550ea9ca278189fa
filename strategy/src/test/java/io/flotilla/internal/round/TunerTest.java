package io.flotilla.internal.round;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class TunerTest {
  private final Tuner tuner = new Tuner(new Recipe.Budget(0.05, 2, 500), 8, 0, 2);
  private final double[] state = new double[Tuner.STATE];

  @Test
  void holdsRoundsUnderTheShareWithinTheBounds() {
    assertThat(tuner.next(state, Double.NaN, 0)).isEqualTo(8);
    assertThat(tuner.next(state, 3.01, 0)).isEqualTo(58);
    assertThat(tuner.next(state, 1000, 0)).isEqualTo(500);
    assertThat(tuner.next(new double[Tuner.STATE], 0.001, 0)).isEqualTo(2);
  }

  @Test
  void waitingCountsButAStragglerOnlyUpToALimit() {
    assertThat(Tuner.roundSeconds(new double[] {1 / 2.0, 0, 3 / 2.0})).isEqualTo(2);
    assertThat(Tuner.roundSeconds(new double[] {1 / 2.0, 0, 99 / 2.0})).isEqualTo(3);
  }

  @Test
  void shortensWhileWorkersDriftApartAndThenRecovers() {
    int calm = tuner.next(state, 5.01, 0);
    int drifting = tuner.next(state, 5.01, 2 * Tuner.DRIFT_LIMIT);
    assertThat(drifting)
        .isLessThan(calm)
        .isGreaterThan(tuner.next(state, 5.01, 2 * Tuner.DRIFT_LIMIT));
    tuner.next(state, 5.01, 0);
    assertThat(tuner.next(state, 5.01, 0)).isEqualTo(calm);
  }
}

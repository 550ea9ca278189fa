package io.flotilla.transport.internal.congestion;

import static io.flotilla.transport.internal.congestion.SimulatedPath.MS;
import static org.assertj.core.api.Assertions.assertThat;

import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class BatchLossesTest {
  private static final int ROUND = 2_000_000;

  @Property(tries = 20, seed = "9", shrinking = ShrinkingMode.OFF)
  void offloadIsGivenUpWhereBatchesAboveSomeLengthBeginToVanish(
      @ForAll @IntRange(min = 1, max = 20) int roundTripMs,
      @ForAll @IntRange(min = 1, max = 8) int longestBatch) {
    SimulatedPath path = new SimulatedPath(roundTripMs, 1000, 1024, 1);
    for (int round = 0; round < 8; round++) {
      path.burst(ROUND);
    }
    assertThat(path.offloading).isTrue();
    path.longestBatch = longestBatch;
    for (int round = 0; round < 20 && path.offloading; round++) {
      path.burst(ROUND);
    }
    assertThat(path.offloading).isFalse();
    assertThat(path.remedies).isEmpty();
  }

  @Test
  void neitherLossNorOverflowNorOutagesCostIt() {
    SimulatedPath path = new SimulatedPath(10, 1000, 64, 2);
    for (int round = 0; round < 12; round++) {
      path.loss = 1;
      path.offer(100_000, 200 * MS);
      path.loss = 0.02 * round;
      path.burst(ROUND / 4);
    }
    assertThat(path.offloading).isTrue();
  }
}

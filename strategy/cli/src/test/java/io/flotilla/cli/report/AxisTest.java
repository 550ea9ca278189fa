package io.flotilla.cli.report;

import static org.assertj.core.api.Assertions.assertThat;

import java.math.BigDecimal;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class AxisTest {
  @ParameterizedTest
  @CsvSource({
    "8, 312, 1, 0 100 200 300 400",
    "0.412, 2.29, 0, 0 0.5 1 1.5 2 2.5",
    "0.801, 0.826, 0, 0.8 0.805 0.81 0.815 0.82 0.825 0.83",
    "-3, 1, 0, -3 -2 -1 0 1",
    "1, 2, 1, 1 2",
    "7, 7, 0, 6 8",
    "0, 0, 0, 0 0.2",
    "1e-9, 3e-9, 0, 1E-9 1.5E-9 2E-9 2.5E-9 3E-9"
  })
  void ticksAreRoundNumbers(double least, double most, double leastGap, String labels) {
    assertThat(Axis.covering(least, most, leastGap).ticks().stream().map(Axis::label))
        .containsExactly(labels.split(" "));
  }

  @Property(seed = "1", tries = 300)
  void anyRangeIsCoveredByAFewTicks(@ForAll long seed) {
    Random random = new Random(seed);
    double least = random.nextGaussian() * Math.pow(10, random.nextInt(-20, 20));
    double most = least + random.nextDouble() * Math.pow(10, random.nextInt(-20, 20));
    Axis axis = Axis.covering(least, most, 0);
    assertThat(axis.ticks()).hasSizeBetween(2, 7);
    assertThat(axis.ticks().get(0)).isLessThanOrEqualTo(BigDecimal.valueOf(least));
    assertThat(axis.ticks().get(axis.ticks().size() - 1))
        .isGreaterThanOrEqualTo(BigDecimal.valueOf(most));
    assertThat(axis.place(most)).isBetween(0.0, 1.0);
  }
}

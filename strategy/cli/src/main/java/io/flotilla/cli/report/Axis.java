package io.flotilla.cli.report;

import java.math.BigDecimal;
import java.math.MathContext;
import java.math.RoundingMode;
import java.util.List;
import java.util.stream.IntStream;

/** An axis that covers some values, with ticks at multiples of 1, 2 or 5 times a power of ten. */
record Axis(List<BigDecimal> ticks) {
  private static final int MOST_GAPS = 5;

  /**
   * Returns the axis for a range.
   *
   * @param leastGap keeps the ticks at least so far apart, such as 1 for whole numbers
   */
  static Axis covering(double least, double most, double leastGap) {
    BigDecimal low = BigDecimal.valueOf(least);
    BigDecimal high = BigDecimal.valueOf(most);
    // A single value gets an axis of its own size around it.
    BigDecimal width = least < most ? high.subtract(low) : most == 0 ? BigDecimal.ONE : high.abs();
    BigDecimal gap =
        roundUp(
            width
                .divide(BigDecimal.valueOf(MOST_GAPS), MathContext.DECIMAL32)
                .max(BigDecimal.valueOf(leastGap)));
    BigDecimal first = low.divide(gap, 0, RoundingMode.FLOOR).multiply(gap);
    int gaps = Math.max(1, high.subtract(first).divide(gap, 0, RoundingMode.CEILING).intValue());
    return new Axis(
        IntStream.rangeClosed(0, gaps)
            .mapToObj(i -> first.add(gap.multiply(BigDecimal.valueOf(i))))
            .toList());
  }

  /** Returns where a value lies, from 0 at the first tick to 1 at the last. */
  double place(double value) {
    double first = ticks.get(0).doubleValue();
    return (value - first) / (ticks.get(ticks.size() - 1).doubleValue() - first);
  }

  /** Writes a tick plainly, unless that would be long. */
  static String label(BigDecimal tick) {
    BigDecimal bare = tick.stripTrailingZeros();
    return bare.toPlainString().length() <= 8 ? bare.toPlainString() : bare.toString();
  }

  private static BigDecimal roundUp(BigDecimal gap) {
    BigDecimal power = BigDecimal.ONE.scaleByPowerOfTen(gap.precision() - gap.scale() - 1);
    return IntStream.of(1, 2, 5, 10)
        .mapToObj(factor -> power.multiply(BigDecimal.valueOf(factor)))
        .filter(round -> round.compareTo(gap) >= 0)
        .findFirst()
        .orElseThrow();
  }
}

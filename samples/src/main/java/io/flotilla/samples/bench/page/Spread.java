package io.flotilla.samples.bench.page;

import com.google.common.math.Quantiles;
import java.math.BigDecimal;
import java.math.MathContext;
import java.math.RoundingMode;
import java.util.Collection;
import java.util.Collections;

/** The median and the range of a figure that was measured at least once. */
record Spread(double median, double least, double most) {
  static Spread of(Collection<Double> values) {
    return new Spread(
        Quantiles.median().compute(values), Collections.min(values), Collections.max(values));
  }

  /** Returns a table's cell: the median and any range, or a dash if nothing was measured. */
  static String cell(Collection<Double> values) {
    if (values.isEmpty()) {
      return "–";
    }
    Spread spread = of(values);
    String least = rounded(spread.least);
    String most = rounded(spread.most);
    return least.equals(most) ? least : "%s (%s–%s)".formatted(rounded(spread.median), least, most);
  }

  /** Keeps the whole part, and of a fraction three digits in all, or two below 1. */
  private static String rounded(double value) {
    BigDecimal exact = BigDecimal.valueOf(value);
    double size = Math.abs(value);
    return (size >= 100 || value == Math.rint(value)
            ? exact.setScale(0, RoundingMode.HALF_UP)
            : exact.round(new MathContext(size < 1 ? 2 : 3)))
        .toPlainString();
  }
}

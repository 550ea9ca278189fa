package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

/** The cumulative ops. The gradient of each is a scan in the other direction. */
final class ScanRules {
  private ScanRules() {}

  static void enter(RuleTable table) {
    table.of("Cumsum").by(b -> backwards(b, "Cumsum", b.dy()));
    table.of("Cumprod").by(ScanRules::product);
    table.of("CumulativeLogsumexp").by(b -> logSumExp(b, b.dy()).sub(logSumExp(b, b.dy().neg())));
  }

  private static Term backwards(Backward b, String type, Term values) {
    return b.alike(type, values, b.x(1), attr("reverse", !b.flag("reverse")));
  }

  /** The first zero has the gradient that a one would have there. All after it have none. */
  private static Term product(Backward b) {
    Term isZero = b.x().isEqualTo(0);
    Term zerosBefore = b.alike("Cumsum", isZero.int32(), b.x(1), attr("exclusive", true));
    Term isFirstZero = isZero.op("LogicalAnd", zerosBefore.isEqualTo(0));
    Term without = b.alike("Cumprod", b.x().unless(isFirstZero, 1), b.x(1));
    return backwards(b, "Cumsum", b.dy().mul(b.y().conj()))
        .div(b.x().unless(isZero, 1).conj())
        .unless(isFirstZero, backwards(b, "Cumsum", b.dy().mul(without.conj())));
  }

  /** Sums the positive part of a gradient by its logarithms, so that nothing overflows. */
  private static Term logSumExp(Backward b, Term dy) {
    Term logarithms = dy.op("Log").sub(b.y()).where(dy.isAbove(0), dy.lowest());
    return backwards(b, "CumulativeLogsumexp", logarithms).add(b.x()).exp();
  }
}

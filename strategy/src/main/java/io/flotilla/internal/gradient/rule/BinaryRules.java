package io.flotilla.internal.gradient.rule;

import java.util.function.Function;

/** The functions of two or three numbers, applied to each element with broadcasting. */
final class BinaryRules {
  private BinaryRules() {}

  static void enter(RuleTable table) {
    table.of("Add", "AddV2").byAnyInput(summed(Backward::dy));
    table.of("Sub").by(summed(Backward::dy), b -> sum(b, b.dy()).neg());
    table.of("Mul").byAnyInput(slope(Backward::other));
    table
        .of("MulNoNan")
        .by(
            summed(b -> b.dy().op("MulNoNan", b.x(1).conj())),
            summed(b -> b.x().conj().op("MulNoNan", b.dy())));
    table
        .of("Div", "RealDiv")
        .by(
            summed(b -> b.dy().div(b.x(1).conj())),
            slope(b -> b.x().neg().div(b.x(1)).div(b.x(1))));
    table
        .of("DivNoNan")
        .by(
            summed(b -> b.dy().op("DivNoNan", b.x(1).conj())),
            slope(b -> b.x().neg().op("DivNoNan", b.x(1)).op("DivNoNan", b.x(1))));
    table
        .of("FloorMod", "Mod", "TruncateMod")
        .by(summed(Backward::dy), slope(b -> b.y().sub(b.x()).div(b.x(1)).op("Round")));
    table
        .of("SquaredDifference")
        .by(summed(BinaryRules::byMinuend), b -> sum(b, byMinuend(b)).neg());
    table
        .of("Pow")
        .by(
            summed(b -> b.dy().mul(b.x(1).conj()).mul(b.x().op("Pow", b.x(1).sub(1)).conj())),
            summed(b -> b.dy().mul(b.y().conj()).mul(logOrZero(b.x()).conj())));
    table
        .of("Atan2")
        .by(
            slope(b -> b.x(1).div(squaredRadius(b))),
            slope(b -> b.x().neg().div(squaredRadius(b))));
    table
        .of("Xdivy")
        .by(
            slope(b -> b.x(1).reciprocal().unless(areZero(b), 0)),
            slope(b -> b.x().neg().op("Xdivy", b.x(1).square())));
    table.of("Xlogy").by(slope(b -> b.x(1).op("Log")), slope(b -> b.x().op("Xdivy", b.x(1))));
    table
        .of("Xlog1py")
        .by(slope(b -> b.x(1).op("Log1p")), slope(b -> b.x().op("Xdivy", b.x(1).add(1))));
    table.of("NextAfter").by(summed(Backward::dy)).stopsAt((op, input) -> input == 1);
    enterChoices(table);
    enterSpecialFunctions(table);
  }

  private static void enterChoices(RuleTable table) {
    table.of("Maximum").byAnyInput(summed(b -> chosen(b, "GreaterEqual")));
    table.of("Minimum").byAnyInput(summed(b -> chosen(b, "LessEqual")));
    // The condition of this one is not broadcast, but may choose whole rows.
    table
        .of("Select")
        .byInput(1, b -> b.x().op("Select", b.dy(), b.dy().zeros()))
        .byInput(2, b -> b.x().op("Select", b.dy().zeros(), b.dy()));
    table
        .of("SelectV2")
        .byInput(1, b -> Broadcasting.undo(b.dy().where(b.x(), 0), b.own(), b.y()))
        .byInput(2, b -> Broadcasting.undo(b.dy().unless(b.x(), 0), b.own(), b.y()));
    table
        .of("ClipByValue")
        .by(
            b -> b.dy().unless(b.x().isBelow(b.x(1)).op("LogicalOr", b.x().isAbove(b.x(2))), 0),
            b -> Broadcasting.undo(b.dy().where(b.x().isBelow(b.x(1)), 0), b.own()),
            b -> Broadcasting.undo(b.dy().where(b.x().isAbove(b.x(2)), 0), b.own()));
  }

  private static void enterSpecialFunctions(RuleTable table) {
    table
        .of("Igamma")
        .by(slope(b -> b.x().op("IgammaGradA", b.x(1))), slope(BinaryRules::gammaDensity));
    table
        .of("Igammac")
        .by(slope(b -> b.x().op("IgammaGradA", b.x(1)).neg()), slope(b -> gammaDensity(b).neg()));
    table.of("Polygamma").byInput(1, slope(b -> b.x().add(1).op("Polygamma", b.x(1))));
    table.of("Zeta").byInput(1, slope(b -> b.x().neg().mul(b.x().add(1).op("Zeta", b.x(1)))));
  }

  private static Term sum(Backward b, Term gradient) {
    return Broadcasting.undo(gradient, b.own(), b.other());
  }

  /** Makes a rule of a gradient that has the shape of the output. */
  private static Rule summed(Function<Backward, Term> gradient) {
    return b -> sum(b, gradient.apply(b));
  }

  /** Makes a rule of a partial derivative. */
  private static Rule slope(Function<Backward, Term> derivative) {
    return summed(b -> b.dy().mul(derivative.apply(b).conj()));
  }

  /** A tie goes to the first input. */
  private static Term chosen(Backward b, String comparison) {
    Term first = b.x().op(comparison, b.x(1));
    return b.wanted() == 0 ? b.dy().where(first, 0) : b.dy().unless(first, 0);
  }

  /** The op multiplies a complex difference by its conjugate, so its result is real. */
  private static Term byMinuend(Backward b) {
    return b.dy().real().cast(b.x().type()).mul(2).mul(b.x().sub(b.x(1)));
  }

  private static Term logOrZero(Term x) {
    return (x.isComplex() ? x.unless(x.isEqualTo(0), 1) : x.where(x.isAbove(0), 1)).op("Log");
  }

  private static Term squaredRadius(Backward b) {
    return b.x().square().add(b.x(1).square());
  }

  private static Term areZero(Backward b) {
    return b.x().isEqualTo(0).op("LogicalAnd", b.x(1).isEqualTo(0));
  }

  private static Term gammaDensity(Backward b) {
    return b.x().sub(1).op("Xlogy", b.x(1)).sub(b.x(1)).sub(b.x().op("Lgamma")).exp();
  }
}

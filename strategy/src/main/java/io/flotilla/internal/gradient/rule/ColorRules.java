package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;
import java.util.function.Function;

/** The conversions between RGB and HSV, along the last axis. */
final class ColorRules {
  private ColorRules() {}

  static void enter(RuleTable table) {
    table.of("RGBToHSV").by(ColorRules::toHsv);
    table.of("HSVToRGB").by(ColorRules::toRgb);
  }

  /**
   * The value is the largest channel, and the hue is the difference of the others over the range.
   */
  private static Term toHsv(Backward b) {
    Term largest = chosen(b.x(), "ArgMax");
    Term byRange = largest.sub(chosen(b.x(), "ArgMin"));
    Term byOthers = largest.op("Roll", 1, -1).sub(largest.op("Roll", -1, -1));
    Term range = byRange.mul(b.x()).sumKeeping(-1);
    Term turn = byOthers.mul(b.x()).sumKeeping(-1).op("DivNoNan", range);
    Term hue = byOthers.sub(turn.mul(byRange)).op("DivNoNan", range.mul(6));
    Term saturation = byRange.sub(channel(b.y(), 1).mul(largest)).op("DivNoNan", channel(b.y(), 2));
    return hue.mul(channel(b.dy(), 0))
        .add(saturation.mul(channel(b.dy(), 1)))
        .add(largest.mul(channel(b.dy(), 2)));
  }

  /** Each channel is v (1 - s + s p), where p is a clipped tent function of the hue. */
  private static Term toRgb(Backward b) {
    Function<int[], Term> perChannel = values -> b.terms().term(values).cast(b.x().type());
    Term saturation = channel(b.x(), 1);
    Term value = channel(b.x(), 2);
    Term signs = perChannel.apply(new int[] {1, -1, -1});
    Term distance = channel(b.x(), 0).mul(6).sub(perChannel.apply(new int[] {3, 2, 4}));
    Term tent = distance.op("Abs").mul(signs).add(perChannel.apply(new int[] {-1, 2, 2}));
    Term pure = tent.op("ClipByValue", tent.scalar(0), tent.scalar(1));
    Term byHue = distance.op("Sign").mul(signs).mul(6).where(pure.isEqualTo(tent), 0);
    List<Term> slopes =
        List.of(
            byHue.mul(saturation).mul(value),
            pure.sub(1).mul(value),
            pure.sub(1).mul(saturation).add(1));
    return b.terms()
        .op(
            "Pack",
            slopes.stream().map(slope -> slope.mul(b.dy()).sum(-1)).toList(),
            attr("axis", -1));
  }

  private static Term chosen(Term colors, String how) {
    return colors.op(how, -1).op("OneHot", 3, colors.scalar(1), colors.scalar(0));
  }

  private static Term channel(Term colors, int index) {
    return colors.terms().op("Split", -1, colors, attr("num_split", 3)).output(index);
  }
}

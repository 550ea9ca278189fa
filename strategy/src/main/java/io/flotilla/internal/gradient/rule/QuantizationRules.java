package io.flotilla.internal.gradient.rule;

/** The ops that imitate quantization. By definition, their gradients ignore the rounding. */
final class QuantizationRules {
  private QuantizationRules() {}

  static void enter(RuleTable table) {
    table
        .of("QuantizeAndDequantize", "QuantizeAndDequantizeV2", "QuantizeAndDequantizeV3")
        .by(Backward::dy)
        .stopsAt((op, input) -> input > 0);
    table
        .of("QuantizeAndDequantizeV4")
        .by(b -> b.flag("range_given") ? withRange(b, "Grad") : b.dy())
        .stopsAt((op, input) -> input > 0);
    table
        .of("FakeQuantWithMinMaxArgs")
        .by(b -> b.alike("FakeQuantWithMinMaxArgsGradient", b.dy(), b.x()));
    table
        .of("FakeQuantWithMinMaxVars", "FakeQuantWithMinMaxVarsPerChannel")
        .byAnyInput(b -> withRange(b, "Gradient").output(b.wanted()));
  }

  private static Term withRange(Backward b, String suffix) {
    return b.alike(b.op().type() + suffix, b.dy(), b.x(), b.x(1), b.x(2));
  }
}

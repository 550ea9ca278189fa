package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.function.Function;

/** Points with no slope to measure. The gradients are those that TensorFlow gives in Python. */
final class KinkCases extends Cases {
  KinkCases() {
    op("Relu", "", in -> of(in.at(0))).gives(0);
    op("Relu6", "", in -> of(in.at(0, 6))).gives(0, 0);
    op("LeakyRelu", "", in -> of(in.at(0), real("alpha", 0.25f))).gives(0.25);
    op("Elu", "", in -> of(in.at(0))).gives(1);
    op("Selu", "", in -> of(in.at(0))).gives(1.0507009873554805);
    op("Abs", "", in -> of(in.at(0))).gives(0);
    through("ComplexAbs", "", in -> in.at(0).op("Complex", in.at(0)).part("ComplexAbs"))
        .inFloat32()
        .gives(0)
        .gives(0);
    op("BesselI1e", "", in -> of(in.at(0))).gives(0.5);
    op("Maximum", "", in -> of(in.at(1), in.at(1))).gives(1).gives(0);
    op("Minimum", "", in -> of(in.at(1), in.at(1))).gives(1).gives(0);
    op("ClipByValue", "", in -> of(in.at(1, 2), in.at(1, 1), in.at(2, 2)))
        .gives(1, 1)
        .gives(0, 0)
        .gives(0, 0);
    op("Pow", "", in -> of(in.at(0, 0, -2), in.at(1, 2, 2))).gives(1, 0, -4).gives(0, 0, 0);
    op("DivNoNan", "", in -> of(in.at(1), in.at(0))).gives(0).gives(0);
    op("Xlogy", "", in -> of(in.at(0), in.at(2))).gives(Math.log(2)).gives(0);
    op("Xdivy", "", in -> of(in.at(0), in.at(0))).gives(0).gives(0);
    op("Max", "", in -> of(in.at(2, 1, 2), 0)).gives(0.5, 0, 0.5);
    op("Min", "", in -> of(in.at(1, 1, 2), 0)).gives(0.5, 0.5, 0);
    op("SegmentMax", "", in -> of(in.at(2, 2, 2), ints(0, 0, 1))).gives(0.5, 0.5, 1);
    op("UnsortedSegmentMin", "", in -> of(in.at(0, 0, 0), ints(0, -1, 0), 1)).gives(0.5, 0, 0.5);
    op("TensorScatterMax", "", in -> of(in.at(1, 2), in.rows(1, 0), in.at(1)))
        .gives(0.5, 1)
        .gives(0.5);
    op("TopKV2", "", in -> of(in.at(1, 2, 2), 1)).gives(0, 1, 0);
    op(
            "MaxPool",
            "",
            in ->
                of(
                    in.at(1, 1).reshape(ints(1, 1, 2, 1)),
                    list("ksize", 1, 1, 2, 1),
                    list("strides", 1, 1, 1, 1),
                    attr("padding", "VALID")))
        .gives(1, 0);
    through(
            "StopGradient",
            "",
            in -> {
              Term x = in.at(3);
              return x.op("StopGradient").mul(x);
            })
        .gives(3);
    quantization();
  }

  private void quantization() {
    Function<Inputs, Term> x = in -> in.at(-2, 0.3, 2, 3);
    Attribute given = attr("range_given", true);
    op("QuantizeAndDequantize", "", in -> of(x.apply(in))).gives(1, 1, 1, 1);
    op("QuantizeAndDequantizeV2", "", in -> of(x.apply(in), in.scalar(-1), in.scalar(1), given))
        .gives(1, 1, 1, 1);
    op("QuantizeAndDequantizeV3", "", in -> of(x.apply(in), in.scalar(-1), in.scalar(1), 8))
        .gives(1, 1, 1, 1);
    op("QuantizeAndDequantizeV4", "", in -> of(x.apply(in), in.scalar(-1), in.scalar(1), given))
        .gives(0, 1, 0, 0);
    op("FakeQuantWithMinMaxArgs", "", in -> of(x.apply(in), real("min", -1), real("max", 2.5f)))
        .inFloat32()
        .gives(0, 1, 1, 0);
    op("FakeQuantWithMinMaxVars", "", in -> of(x.apply(in), in.at(-1).at(0), in.at(1).at(0)))
        .inFloat32()
        .gives(0, 1, 0, 0)
        .gives(1)
        .gives(2);
    op(
            "FakeQuantWithMinMaxVarsPerChannel",
            "",
            in -> of(x.apply(in).reshape(ints(2, 2)), in.at(-1, -1), in.at(2.5, 1)))
        .inFloat32()
        .gives(0, 1, 1, 0)
        .gives(1, 0)
        .gives(0, 1);
  }
}

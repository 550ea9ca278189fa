package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;

/** Pooling, and the ops that cut windows out of images. */
final class PoolingRules {
  private PoolingRules() {}

  static void enter(RuleTable table) {
    table
        .of("AvgPool", "AvgPool3D")
        .by(b -> b.alike(b.op().type() + "Grad", b.x().shape(), b.dy()));
    table.of("MaxPool").by(PoolingRules::maxPool);
    table
        .of("MaxPool3D")
        .by(b -> b.alike("MaxPool3DGrad", b.x(), b.y(), b.dy(), attr("TInput", b.x().type())));
    table.of("MaxPoolV2").by(b -> b.alike("MaxPoolGradV2", b.x(), b.y(), b.dy(), b.x(1), b.x(2)));
    table.of("MaxPoolWithArgmax").by(PoolingRules::byArgmax);
    table
        .of("FractionalAvgPool")
        .by(b -> b.alike("FractionalAvgPoolGrad", b.x().shape().int64(), b.dy(), b.y(1), b.y(2)));
    table
        .of("FractionalMaxPool")
        .by(b -> b.alike("FractionalMaxPoolGrad", b.x(), b.y(), b.dy(), b.y(1), b.y(2)));
    table.of("ExtractImagePatches", "ExtractVolumePatches").by(b -> Copies.gradient(b, 0));
  }

  private static Term maxPool(Backward b) {
    long depth = b.integers("ksize").get(b.text("data_format").equals("NHWC") ? 3 : 1);
    if (depth > 1) {
      return overChannels(b, depth);
    }
    if (!b.text("padding").equals("EXPLICIT")) {
      return b.alike("MaxPoolGrad", b.x(), b.y(), b.dy());
    }
    int[] amounts = b.integers("explicit_paddings").stream().mapToInt(Long::intValue).toArray();
    Term paddings = b.terms().term(amounts).reshape(new int[] {-1, 2});
    Term gradient =
        b.alike(
            "MaxPoolGrad",
            b.x().op("PadV2", paddings, b.x().lowest()),
            b.y(),
            b.dy(),
            attr("padding", "VALID"),
            attr("explicit_paddings", List.of()));
    return ShapeRules.unpad(gradient, paddings, b.x());
  }

  /** Such windows never overlap, so each can be a row of an image. */
  private static Term overChannels(Backward b, long depth) {
    List<Long> window = List.of(1L, 1L, depth, 1L);
    int[] column = {1, -1, 1, 1};
    return b.x()
        .reshape(new int[] {1, -1, (int) depth, 1})
        .op(
            "MaxPoolGrad",
            b.y().reshape(column),
            b.dy().reshape(column),
            attr("ksize", window),
            attr("strides", window),
            attr("padding", "VALID"))
        .shapedLike(b.x());
  }

  private static Term byArgmax(Backward b) {
    Term places = b.y(1).int64();
    if (!b.flag("include_batch_in_index")) {
      Term shape = b.x().shape().int64();
      Term starts = shape.at(0).range().mul(shape.from(1).product());
      places = places.add(starts.reshape(new int[] {-1, 1, 1, 1}));
    }
    return b.dy().scatter(places, b.x().size()).shapedLike(b.x());
  }
}

package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;
import java.util.function.UnaryOperator;
import org.tensorflow.proto.DataType;

/** The ops that resize, crop and warp images. Most give float32, whatever they are given. */
final class ImageRules {
  private ImageRules() {}

  static void enter(RuleTable table) {
    table
        .of("ResizeNearestNeighbor")
        .by(b -> b.alike("ResizeNearestNeighborGrad", b.dy(), b.x().shape().before(3).from(1)));
    table
        .of("ResizeBilinear", "ResizeBicubic")
        .by(b -> b.alike(b.op().type() + "Grad", b.dy(), single(b.x())).cast(b.x().type()));
    table
        .of("ScaleAndTranslate")
        .by(b ->
            b.alike("ScaleAndTranslateGrad", b.dy(), single(b.x()), b.x(2), b.x(3))
                .cast(b.x().type()));
    table.of("ResizeArea").by(ImageRules::area);
    table.of("CropAndResize").by(ImageRules::cropByImage, ImageRules::cropByBoxes);
    table
        .of("ImageProjectiveTransformV2", "ImageProjectiveTransformV3")
        .by(ImageRules::warpByImage)
        .byInput(3, b -> warp(b, b.x().zeros(), 1).mul(b.dy()).sumAll().cast(b.own().type()));
    table
        .of("AdjustContrastv2")
        .by(
            b -> b.dy().op("AdjustContrastv2", b.x(1)),
            b -> {
              Term mean = b.x().op("Mean", new int[] {-3, -2}, attr("keep_dims", true));
              return single(b.x().sub(mean).mul(b.dy()).sumAll());
            });
  }

  private static Term single(Term x) {
    return x.cast(DataType.DT_FLOAT);
  }

  /** The op is one matrix on the rows and another on the columns. */
  private static Term area(Backward b) {
    Terms terms = b.terms();
    Term byRows =
        terms.op("Einsum", List.of(b.dy(), areaMatrix(b, 1)), attr("equation", "nijc,ih->nhjc"));
    return terms
        .op("Einsum", List.of(byRows, areaMatrix(b, 2)), attr("equation", "nhjc,jw->nhwc"))
        .cast(b.x().type());
  }

  /** Finds the matrix of an axis by resizing the identity, as a column of many channels. */
  private static Term areaMatrix(Backward b, int axis) {
    Term identity = single(b.x().length(axis).range().ones()).op("Diag").expand(1).expand(0);
    Term size = b.terms().vector(b.x(1).at(axis - 1), 1);
    return b.alike("ResizeArea", identity, size).squeeze(2).squeeze(0);
  }

  private static Term cropByImage(Backward b) {
    return b.alike(
            "CropAndResizeGradImage",
            b.dy(),
            b.x(1),
            b.x(2),
            b.x().shape(),
            attr("T", DataType.DT_FLOAT))
        .cast(b.x().type());
  }

  private static Term cropByBoxes(Backward b) {
    return b.text("method").equals("nearest")
        ? b.x(1).zeros()
        : b.dy().op("CropAndResizeGradBoxes", b.x(), b.x(1), b.x(2));
  }

  /**
   * Each pixel of the result mixes at most four neighbours, no two of which are even or odd in the
   * same coordinates. So warping a mask of one such class gives the weight of one neighbour, and
   * warping the masked coordinates gives that weight times its row and column. Python warps the
   * gradient back instead, which is right only for shifts and reflections.
   */
  private static Term warpByImage(Backward b) {
    Terms terms = b.terms();
    Term shape = b.x().shape().int64();
    Term pixels = shape.before(3).product();
    Term grid = pixels.range().reshape(shape.before(3)).expand(-1);
    Term width = shape.at(2);
    Term height = shape.at(1);
    Term rows = grid.floorDiv(width).mod(height);
    Term columns = grid.mod(width);
    Term masks =
        single(rows.mod(2).mul(2).add(columns.mod(2)).isEqualTo(terms.term(4).int64().range()));
    Term weights = warp(b, masks, 0);
    UnaryOperator<Term> source =
        coordinates ->
            warp(b, masks.mul(single(coordinates)), 0).op("DivNoNan", weights).op("Round").int64();
    Term images = shape.at(0).range().reshape(new int[] {-1, 1, 1, 1});
    Term places = images.mul(height).add(source.apply(rows)).mul(width).add(source.apply(columns));
    return weights
        .cast(b.dy().type())
        .expand(-1)
        .mul(b.dy().expand(-2))
        .scatter(places, pixels)
        .shapedLike(b.x());
  }

  private static Term warp(Backward b, Term images, double fill) {
    Term outside = b.terms().scalar(fill, DataType.DT_FLOAT);
    return b.alike("ImageProjectiveTransformV3", images, b.x(1), b.x(2), outside);
  }
}

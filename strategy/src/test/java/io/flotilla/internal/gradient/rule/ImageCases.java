package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import org.tensorflow.proto.DataType;

/** Resizing, cropping and warping, which compute in float32. */
final class ImageCases extends Cases {
  ImageCases() {
    for (int[] size : new int[][] {{5, 7}, {2, 3}, {1, 4}}) {
      for (String option : List.of("", "align_corners", "half_pixel_centers")) {
        String detail = Arrays.toString(size) + " " + option;
        Attribute[] set =
            option.isEmpty() ? new Attribute[0] : new Attribute[] {attr(option, true)};
        op("ResizeNearestNeighbor", detail, in -> of(in.v(2, 3, 4, 2), size, set));
        op("ResizeBilinear", detail, in -> of(in.v(2, 3, 4, 2), size, set)).inFloat32();
        op("ResizeBicubic", detail, in -> of(in.v(2, 3, 4, 2), size, set)).inFloat32();
        if (!option.startsWith("half")) {
          op("ResizeArea", detail, in -> of(in.v(2, 3, 4, 2), size, set)).inFloat32();
        }
      }
    }
    op(
            "ResizeBilinear",
            "of float64",
            in -> of(in.v(1, 2, 2, 1).cast(DataType.DT_DOUBLE), ints(3, 3)))
        .inFloat32();
    for (String kernel : List.of("lanczos3", "gaussian", "box", "triangle", "keyscubic")) {
      for (boolean antialias : both()) {
        op(
                "ScaleAndTranslate",
                kernel + " " + antialias,
                in ->
                    of(
                        in.v(2, 4, 3, 2),
                        ints(3, 5),
                        in.floats(0.6f, 1.5f),
                        in.floats(0.2f, -0.3f),
                        attr("kernel_type", kernel),
                        attr("antialias", antialias)))
            .inFloat32();
      }
    }
    for (String method : List.of("bilinear", "nearest")) {
      op(
              "CropAndResize",
              method,
              in ->
                  of(
                      in.v(2, 4, 3, 2),
                      in.at(0.1, 0.2, 0.8, 0.9, 0.9, -0.3, 0.2, 0.7).reshape(ints(2, 4)),
                      ints(1, 0),
                      ints(2, 3),
                      attr("method", method),
                      real("extrapolation_value", 2)))
          .inFloat32();
    }
    op("AdjustContrastv2", "", in -> of(in.v(2, 2, 3, 2), in.v())).inFloat32();
    op("RGBToHSV", "", in -> of(in.positive(2, 6, 3)));
    op("HSVToRGB", "", in -> of(in.positive(2, 6, 3)));
    warps();
  }

  private void warps() {
    Function<Inputs, Term> transforms =
        in ->
            in.floats(
                    0.8f, -0.5f, 1.2f, 0.4f, 1.3f, -0.7f, 0.01f, 0.02f, 0.5f, 0, -1, 0, 2, 0.3f, 0,
                    0)
                .reshape(ints(2, 8));
    for (String interpolation : List.of("BILINEAR", "NEAREST")) {
      Attribute way = attr("interpolation", interpolation);
      for (String fill : List.of("CONSTANT", "REFLECT", "WRAP", "NEAREST")) {
        op(
                "ImageProjectiveTransformV3",
                interpolation + " " + fill,
                in ->
                    of(
                        in.v(2, 3, 5, 2),
                        transforms.apply(in),
                        ints(4, 4),
                        in.v(),
                        way,
                        attr("fill_mode", fill)))
            .inFloat32();
      }
      op(
              "ImageProjectiveTransformV2",
              interpolation,
              in -> of(in.v(2, 3, 5, 2), transforms.apply(in).before(1), ints(3, 5), way))
          .inFloat32();
    }
  }
}

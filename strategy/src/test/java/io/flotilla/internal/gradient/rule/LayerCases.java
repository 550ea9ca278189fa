package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;
import org.tensorflow.proto.AttrValue;

/** Activations, losses, normalization, convolutions and pooling. */
final class LayerCases extends Cases {
  private static final Attribute CHANNELS_FIRST = attr("data_format", "NCHW");

  LayerCases() {
    activations();
    losses();
    normalization();
    for (String padding : List.of("SAME", "VALID", "EXPLICIT")) {
      convolutions(padding);
    }
    for (String padding : List.of("SAME", "VALID")) {
      volumes(padding);
      pooling(padding);
    }
    otherPooling();
  }

  private void activations() {
    for (String type :
        List.of("Relu", "Relu6", "Elu", "Selu", "LeakyRelu", "Softplus", "Softsign")) {
      op(type, "", in -> of(in.v(2, 4).mul(9)));
    }
    op("LeakyRelu", "with a negative slope", in -> of(in.v(6), real("alpha", -0.7f)));
    op("LeakyReluGrad", "", in -> of(in.v(6), in.v(6), real("alpha", 0.4f)));
    for (long[] shape : new long[][] {{4}, {2, 3}, {2, 3, 4}}) {
      op("Softmax", Arrays.toString(shape), in -> of(in.v(shape)));
      op("LogSoftmax", Arrays.toString(shape), in -> of(in.v(shape)));
    }
    op("BiasAdd", "", in -> of(in.v(2, 2, 3), in.v(3)));
    op("BiasAddV1", "", in -> of(in.v(2, 3), in.v(3)));
    for (long[] shape : new long[][] {{2, 3, 2}, {2, 3, 2, 2}, {1, 3, 2, 2, 2}}) {
      op(
          "BiasAdd",
          "NCHW " + Arrays.toString(shape),
          in -> of(in.v(shape), in.v(3), CHANNELS_FIRST));
    }
  }

  private void losses() {
    String dense = "SoftmaxCrossEntropyWithLogits";
    op(dense, "", in -> of(in.v(2, 3), in.v(2, 3).op("Softmax")));
    op(dense, "broadcast", in -> of(in.v(2, 3), in.v(1, 3).op("Softmax"))).withShapes();
    through(
        dense,
        "by both outputs",
        in -> in.outputs(in.v(2, 3).op(dense, in.v(2, 3).op("Softmax")), 0, 1));
    String sparse = "Sparse" + dense;
    op(sparse, "", in -> of(in.v(2, 3), ints(2, 0)));
    through(
        sparse,
        "by both outputs",
        in -> in.outputs(in.v(2, 3).op(sparse, in.index(ints(2, 0), true)), 0, 1));
    Function<Inputs, List<?>> sequences =
        in -> of(in.v(4, 2, 3), in.rows(2, 0, 0, 0, 1, 1, 0).int64(), ints(1, 1, 1), ints(4, 2));
    op("CTCLoss", "", sequences).inFloat32();
  }

  private void normalization() {
    for (String version : List.of("", "V2", "V3")) {
      for (String layout : List.of("NHWC", "NCHW")) {
        Attribute[] settings = {attr("data_format", layout), real("epsilon", 0.1f)};
        op(
                "FusedBatchNorm" + version,
                layout,
                in -> of(in.v(2, 3, 2, 3), in.v(3), in.v(3), in.floats(), in.floats(), settings))
            .inFloat32();
        op(
                "FusedBatchNorm" + version,
                layout + " with given statistics",
                in ->
                    of(
                        in.v(2, 3, 2, 3),
                        in.v(3),
                        in.v(3),
                        in.v(3).neg(),
                        in.positive(3),
                        settings,
                        attr("is_training", false)))
            .inFloat32();
      }
    }
    for (boolean training : both()) {
      for (String layout : List.of("NDHWC", "NCDHW")) {
        op(
                "FusedBatchNormV3",
                layout + ", training: " + training,
                in ->
                    of(
                        in.v(2, 3, 1, 2, 3),
                        in.v(3),
                        in.v(3),
                        in.floats(0.1f, 0, 0.3f),
                        in.floats(1, 2, 3),
                        attr("data_format", layout),
                        attr("is_training", training),
                        real("exponential_avg_factor", 0.5f)))
            .inFloat32();
      }
    }
    op(
            "LRN",
            "",
            in ->
                of(
                    in.v(1, 2, 2, 5),
                    attr("depth_radius", 1),
                    real("bias", 2),
                    real("alpha", 0.7f),
                    real("beta", 0.6f)))
        .inFloat32();
  }

  static Attribute[] window(String padding, long stride, long dilation) {
    Stream<Attribute> always =
        Stream.of(
            attr("padding", padding),
            list("strides", 1, stride, stride, 1),
            list("dilations", 1, dilation, dilation == 1 ? 1 : dilation + 1, 1));
    Stream<Attribute> explicit = Stream.of(list("explicit_paddings", 0, 0, 1, 2, 0, 1, 0, 0));
    return (padding.equals("EXPLICIT") ? Stream.concat(always, explicit) : always)
        .toArray(Attribute[]::new);
  }

  private void convolutions(String padding) {
    for (long stride : new long[] {1, 2}) {
      for (long dilation : new long[] {1, 2}) {
        String detail = "%s, stride %d, dilation %d".formatted(padding, stride, dilation);
        Attribute[] window = window(padding, stride, dilation);
        op("Conv2D", detail, in -> of(in.v(2, 6, 5, 2), in.v(3, 2, 2, 3), window));
        op("Conv2D", "in groups, " + detail, in -> of(in.v(2, 6, 5, 4), in.v(3, 2, 2, 6), window))
            .withShapes();
      }
      String detail = "%s, stride %d".formatted(padding, stride);
      Attribute[] window = window(padding, stride, 1);
      op(
              "Conv2D",
              "a group for each channel, " + detail,
              in -> of(in.v(2, 4, 5, 3), in.v(3, 2, 1, 6), window))
          .withShapes();
      op(
          "Conv",
          detail,
          in -> of(in.v(2, 1, 4, 5, 2), in.v(3, 2, 2, 3), window, attr("batch_dims", 2)));
      op("DepthwiseConv2dNative", detail, in -> of(in.v(2, 4, 5, 2), in.v(3, 2, 2, 2), window));
      long rows =
          (padding.equals("SAME") ? 4 : padding.equals("VALID") ? 2 : 5) / stride
              + (padding.equals("EXPLICIT") ? stride - 1 : 0);
      long columns = ((padding.equals("VALID") ? 4 : 5) + stride - 1) / stride;
      op(
          "Conv2DBackpropInput",
          detail,
          in -> of(ints(2, 4, 5, 2), in.v(3, 2, 2, 3), in.v(2, rows, columns, 3), window));
      op(
          "DepthwiseConv2dNativeBackpropInput",
          detail,
          in -> of(ints(2, 4, 5, 2), in.v(3, 2, 2, 2), in.v(2, rows, columns, 4), window));
    }
  }

  private void volumes(String padding) {
    Attribute[] window = {attr("padding", padding), list("strides", 1, 2, 1, 2, 1)};
    op("Conv3D", padding, in -> of(in.v(2, 3, 3, 4, 2), in.v(2, 2, 1, 2, 2), window));
    op(
        "Conv",
        "of volumes, " + padding,
        in -> of(in.v(2, 3, 3, 4, 2), in.v(2, 2, 1, 2, 2), window));
    long length = padding.equals("SAME") ? 3 : 2;
    op(
        "Conv3DBackpropInputV2",
        padding,
        in ->
            of(
                ints(1, 3, 3, 4, 2),
                in.v(2, 2, 1, 2, 3),
                in.v(1, length - 1, length, 2, 3),
                window));
    Attribute size = list("ksize", 1, 2, 2, 3, 1);
    op("AvgPool3D", padding, in -> of(in.v(1, 3, 3, 4, 2), size, window)).inFloat32();
    op("MaxPool3D", padding, in -> of(in.v(1, 3, 3, 4, 2), size, window)).inFloat32();
    op(
        "ExtractVolumePatches",
        padding,
        in -> of(in.v(1, 3, 3, 4, 2), list("ksizes", 1, 2, 2, 3, 1), window));
  }

  private void pooling(String padding) {
    Attribute strides = list("strides", 1, 2, 1, 1);
    Attribute[] window = {attr("padding", padding), list("ksize", 1, 3, 2, 1), strides};
    op("AvgPool", padding, in -> of(in.v(2, 4, 3, 2), window));
    op("MaxPool", padding, in -> of(in.v(2, 4, 3, 2), window));
    op(
        "MaxPoolV2",
        padding,
        in -> of(in.v(2, 4, 3, 2), ints(1, 3, 2, 1), ints(1, 2, 1, 1), window[0]));
    for (boolean batch : both()) {
      op(
          "MaxPoolWithArgmax",
          padding + " " + batch,
          in -> of(in.v(2, 4, 3, 2), window, attr("include_batch_in_index", batch)));
    }
    Attribute rates = list("rates", 1, 1, 2, 1);
    op("Dilation2D", padding, in -> of(in.v(2, 4, 4, 2), in.v(2, 2, 2), strides, rates, window[0]));
    op(
        "ExtractImagePatches",
        padding,
        in -> of(in.v(2, 4, 4, 2), list("ksizes", 1, 3, 2, 1), strides, rates, window[0]));
  }

  private void otherPooling() {
    op(
        "MaxPool",
        "EXPLICIT",
        in ->
            of(
                in.v(2, 4, 3, 2),
                attr("padding", "EXPLICIT"),
                list("ksize", 1, 3, 2, 1),
                list("strides", 1, 2, 1, 1),
                list("explicit_paddings", 0, 0, 2, 1, 0, 1, 0, 0)));
    op(
        "MaxPool",
        "over channels",
        in ->
            of(
                in.v(2, 2, 1, 6),
                attr("padding", "VALID"),
                list("ksize", 1, 1, 1, 3),
                list("strides", 1, 1, 1, 3)));
    Attribute ratios =
        new Attribute(
            "pooling_ratio",
            AttrValue.newBuilder()
                .setList(AttrValue.ListValue.newBuilder().addAllF(List.of(1f, 1.5f, 1.7f, 1f)))
                .build());
    for (boolean overlapping : both()) {
      for (String type : List.of("FractionalAvgPool", "FractionalMaxPool")) {
        op(
            type,
            "overlapping: " + overlapping,
            in ->
                of(
                    in.v(2, 5, 6, 2),
                    ratios,
                    attr("overlapping", overlapping),
                    attr("deterministic", true),
                    attr("seed", 1),
                    attr("seed2", 2)));
      }
    }
  }
}

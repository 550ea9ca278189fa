package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.Collections;
import java.util.List;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;
import org.tensorflow.proto.DataType;

/** Convolutions: plain, transposed, depthwise and morphological. */
final class ConvolutionRules {
  private static final String DEPTHWISE = "DepthwiseConv2dNative";

  private ConvolutionRules() {}

  static void enter(RuleTable table) {
    table
        .of("Conv2D", "Conv3D", DEPTHWISE)
        .byAnyInput(b -> gradient(b, settings(b, b.x(), b.x(1)), b.x(), b.x(1), b.dy()));
    table.of("Conv").byAnyInput(ConvolutionRules::ofAnyRank);
    // A transposed convolution takes the shape of its result, the filter and its input.
    table
        .of("Conv2DBackpropInput", "Conv3DBackpropInputV2")
        .byInput(
            1,
            b ->
                settings(b, b.y(), b.x(1))
                    .byFilter(b.dy(), b.x(1).shape(), b.x(2), b.x(1).knownLength(-2)))
        .byInput(2, b -> settings(b, b.y(), b.x(1)).forward(b.dy(), b.x(1)));
    table
        .of(DEPTHWISE + "BackpropInput")
        .byInput(1, b -> undilated(b, DEPTHWISE + "BackpropFilter", b.dy(), b.x(1).shape(), b.x(2)))
        .byInput(2, b -> undilated(b, DEPTHWISE, b.dy(), b.x(1)));
    table
        .of("Dilation2D")
        .by(
            b -> b.alike("Dilation2DBackpropInput", b.x(), b.x(1), b.dy()),
            b -> b.alike("Dilation2DBackpropFilter", b.x(), b.x(1), b.dy()));
  }

  private static Term gradient(Backward b, Convolution convolution, Term x, Term filter, Term dy) {
    return b.wanted() == 0
        ? convolution.byInput(checked(b, x.shape()), filter, dy)
        : convolution.byFilter(x, checked(b, filter.shape()), dy, filter.knownLength(-2));
  }

  /** Where the graph does not show whether an op has groups, a step fails if it turns out to. */
  private static Term checked(Backward b, Term shape) {
    int channels = b.text("data_format").startsWith("NC") ? 1 : -1;
    if (b.has("groups") || (b.x().knownLength(channels) >= 0 && b.x(1).knownLength(-2) >= 0)) {
      return shape;
    }
    String message =
        "The convolution '%s' has groups, so its channels must be known. Put ensureShape before it"
            .formatted(b.op().name());
    Term oneGroup = b.x().length(channels).isEqualTo(b.x(1).length(-2)).cast(DataType.DT_FLOAT);
    return shape.mul(oneGroup.reciprocal().op("CheckNumerics", attr("message", message)).int32());
  }

  /** These ops have groups where the input has more channels than the filter takes. */
  private static Convolution settings(Backward b, Term x, Term filter) {
    boolean channelsFirst = b.text("data_format").startsWith("NC");
    long channels = x.knownLength(channelsFirst ? 1 : -1);
    long taken = filter.knownLength(-2);

    return new Convolution(
        b.integers("strides"),
        b.integers("dilations"),
        b.text("padding"),
        b.has("explicit_paddings") ? b.integers("explicit_paddings") : List.of(),
        channelsFirst,
        channels > 0 && taken > 0 ? (int) (channels / taken) : 1,
        b.op().type().equals(DEPTHWISE),
        blocks(b, channelsFirst));
  }

  private static @Nullable Term blocks(Backward b, boolean channelsFirst) {
    List<Long> dilations = b.integers("dilations");
    return isDilated(b)
        ? b.terms()
            .term(
                dilations.stream()
                    .skip(channelsFirst ? 2 : 1)
                    .limit(dilations.size() - 2)
                    .mapToInt(Long::intValue)
                    .toArray())
        : null;
  }

  private static boolean isDilated(Backward b) {
    return b.integers("dilations").stream().anyMatch(dilation -> dilation > 1);
  }

  private static Term undilated(Backward b, String type, Object... inputs) {
    b.require(!isDilated(b), "it has a gradient only without dilations");
    return b.alike(type, inputs);
  }

  /** This op may have several batch axes, which its other attributes count as one. */
  private static Term ofAnyRank(Backward b) {
    List<Long> strides = b.integers("strides");
    List<Long> dilations = b.integers("dilations");
    b.require(
        strides.size() == 4 || (strides.size() == 5 && b.integers("explicit_paddings").isEmpty()),
        "it has a gradient only in two dimensions, and in three without explicit padding");
    boolean channelsFirst = b.text("data_format").equals("CHANNELS_FIRST");
    Convolution convolution =
        new Convolution(
            strides,
            dilations.isEmpty() ? Collections.nCopies(strides.size(), 1L) : dilations,
            b.text("padding"),
            b.integers("explicit_paddings"),
            channelsFirst,
            b.integer("groups"),
            false,
            blocks(b, channelsFirst));
    UnaryOperator<Term> oneBatch =
        x -> x.reshape(b.terms().join(new int[] {-1}, x.shape().from(1 - strides.size())));
    return gradient(b, convolution, oneBatch.apply(b.x()), b.x(1), oneBatch.apply(b.dy()))
        .shapedLike(b.own());
  }
}

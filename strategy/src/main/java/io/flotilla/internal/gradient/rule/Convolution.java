package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The settings of a convolution in two or three dimensions, and its gradients. TensorFlow's kernels
 * for those gradients take neither dilations nor groups on every device, so both are reduced to
 * plain convolutions here.
 *
 * @param strides one for each axis of the input, as are the dilations
 * @param explicitPaddings two for each axis, if the padding is {@code EXPLICIT}
 * @param depthwise whether the filter has the layout of a depthwise convolution
 * @param blocks the dilation of each spatial axis as the op applies it, or null if it has none
 */
record Convolution(
    List<Long> strides,
    List<Long> dilations,
    String padding,
    List<Long> explicitPaddings,
    boolean channelsFirst,
    int groups,
    boolean depthwise,
    @Nullable Term blocks) {

  /** Returns the gradient by an input of the given shape. */
  Term byInput(Term shape, Term filter, Term dy) {
    if (blocks != null) {
      Phases phases = new Phases(blocks, shape, filter.shape(), dy);
      Term gradient = plain().byInput(phases.inputShape(), filter, phases.dy());
      return fromChannelsLast(gradient.op("BatchToSpaceND", blocks, phases.paddings));
    }
    if (groups == 1) {
      return kernel("Input", shape, filter, dy);
    }
    if (isDepthwise(filter.knownLength(-2))) {
      Term byChannel = filter.reshape(depthwiseShape(filter.shape()));
      return shape.op("DepthwiseConv2dNativeBackpropInput", byChannel, dy, settings());
    }
    int[] divisors = IntStream.range(0, rank()).map(i -> i == channels() ? groups : 1).toArray();
    Term part = shape.floorDiv(divisors);
    return join(
        channels(), i -> kernel("Input", part, group(filter, -1, i), group(dy, channels(), i)));
  }

  /** Returns the gradient by a filter of the given shape. */
  Term byFilter(Term x, Term shape, Term dy, long inputsOfAGroup) {
    if (blocks != null) {
      Phases phases = new Phases(blocks, x.shape(), shape, dy);
      Term phased = toChannelsLast(x).op("SpaceToBatchND", blocks, phases.paddings);
      return plain().byFilter(phased, shape, phases.dy(), inputsOfAGroup);
    }
    if (groups == 1) {
      return kernel("Filter", x, shape, dy);
    }
    if (isDepthwise(inputsOfAGroup)) {
      return x.op("DepthwiseConv2dNativeBackpropFilter", depthwiseShape(shape), dy, settings())
          .reshape(shape);
    }
    int[] divisors = IntStream.range(0, rank()).map(i -> i == rank() - 1 ? groups : 1).toArray();
    Term part = shape.floorDiv(divisors);
    return join(-1, i -> kernel("Filter", group(x, channels(), i), part, group(dy, channels(), i)));
  }

  Term forward(Term x, Term filter) {
    return x.op(rank() == 4 ? "Conv2D" : "Conv3D", filter, settings());
  }

  private int rank() {
    return strides.size();
  }

  private int channels() {
    return channelsFirst ? 1 : rank() - 1;
  }

  private boolean isDepthwise(long inputsOfAGroup) {
    int[] steps = spatial(strides, 1, 0);
    return inputsOfAGroup == 1 && steps.length == 2 && steps[0] == steps[1];
  }

  private Term depthwiseShape(Term shape) {
    return shape.mul(new int[] {1, 1, groups, 1}).floorDiv(new int[] {1, 1, 1, groups});
  }

  private Term kernel(String by, Term first, Term second, Term dy) {
    String flat = depthwise ? "DepthwiseConv2dNative" : "Conv2D";
    String type = rank() == 4 ? flat + "Backprop" + by : "Conv3DBackprop" + by + "V2";
    return first.op(type, second, dy, settings());
  }

  private Attribute[] settings() {
    String space = rank() == 4 ? "HW" : "DHW";
    List<Attribute> settings = new ArrayList<>();
    settings.add(attr("strides", strides));
    settings.add(attr("dilations", dilations));
    settings.add(attr("padding", padding));
    settings.add(attr("data_format", channelsFirst ? "NC" + space : "N" + space + "C"));
    if (!explicitPaddings.isEmpty()) {
      settings.add(attr("explicit_paddings", explicitPaddings));
    }
    return settings.toArray(Attribute[]::new);
  }

  private Term group(Term whole, int axis, int index) {
    return whole.terms().op("Split", axis, whole, attr("num_split", groups)).output(index);
  }

  private Term join(int axis, IntFunction<Term> ofGroup) {
    List<Term> parts = IntStream.range(0, groups).mapToObj(ofGroup).toList();
    return parts.get(0).terms().op("ConcatV2", parts, axis);
  }

  /** Picks one value for each spatial axis from a list that has {@code step} for each axis. */
  private int[] spatial(List<Long> values, int step, int offset) {
    int first = channelsFirst ? 2 : 1;
    return IntStream.range(first, first + rank() - 2)
        .map(axis -> values.get(axis * step + offset).intValue())
        .toArray();
  }

  private Convolution plain() {
    List<Long> ones = Collections.nCopies(rank(), 1L);
    return new Convolution(ones, ones, "VALID", List.of(), false, groups, depthwise, null);
  }

  private Term toChannelsLast(Term x) {
    return channelsFirst ? x.transpose(channelsLastOrder()) : x;
  }

  private Term fromChannelsLast(Term x) {
    return channelsFirst
        ? x.op("Transpose", x.terms().op("InvertPermutation", (Object) channelsLastOrder()))
        : x;
  }

  private int[] channelsLastOrder() {
    return IntStream.range(0, rank()).map(i -> i == 0 ? 0 : i == rank() - 1 ? 1 : i + 1).toArray();
  }

  /**
   * A dilated convolution as a plain one, on a batch that holds each phase of the padded input as
   * an image of its own, with its channels last.
   */
  private final class Phases {
    final Term paddings;
    private final Term blocks;
    private final Term dy;
    private final Term channels;
    private final Term padded;
    private final Term span;
    private final Term covered;

    Phases(Term blocks, Term inputShape, Term filterShape, Term anyDy) {
      this.blocks = blocks;
      dy = toChannelsLast(anyDy);
      channels = inputShape.at(channels());
      Term lengths = channelsFirst ? inputShape.from(2) : inputShape.before(-1).from(1);
      span = filterShape.before(-2).sub(1).mul(blocks);
      covered = dy.shape().before(-1).from(1).sub(1).mul(spatial(strides, 1, 0)).add(1);
      Term needed = covered.add(span);
      Term before =
          switch (padding) {
            case "SAME" -> needed.sub(lengths).max(0).floorDiv(2);
            case "EXPLICIT" -> dy.terms().term(spatial(explicitPaddings, 2, 0));
            default -> lengths.zeros();
          };
      padded = needed.max(lengths.add(before)).add(blocks).sub(1).floorDiv(blocks).mul(blocks);
      paddings = ShapeRules.paddings(before, padded.sub(lengths).sub(before));
    }

    Term inputShape() {
      return dy.terms().join(dy().shape().before(1), padded.floorDiv(blocks), channels.flat());
    }

    /** Puts zeros for the outputs that the strides and the end of the input leave out. */
    Term dy() {
      Terms terms = dy.terms();
      Term batch = dy.shape().before(1);
      Term depth = dy.shape().from(-1);
      int[] one = {1};
      Term everywhere =
          terms.op(
              "StridedSliceGrad",
              terms.join(batch, padded.sub(span), depth),
              new int[rank()],
              terms.join(batch, covered, depth),
              terms.join(one, spatial(strides, 1, 0), one),
              dy);
      return everywhere.op("SpaceToBatchND", blocks, paddings.zeros());
    }
  }
}

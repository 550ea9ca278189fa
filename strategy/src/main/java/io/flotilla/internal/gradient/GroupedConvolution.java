package io.flotilla.internal.gradient;

import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.types.family.TType;

/**
 * A convolution with groups, as it is copied out of a function. Keras has XLA compile that
 * function, because TensorFlow's own CPU kernels take groups only in part. The copy is not
 * compiled, so it must keep to the part that they take.
 *
 * @param channelAxis the axis of the input and of the result that the groups divide
 */
record GroupedConvolution(Output<?> input, Output<?> filter, int channelAxis, long groups) {
  /** Returns whether a node is such a convolution, as far as the graph shows. */
  static boolean is(NodeDef node, List<Output<?>> inputs) {
    return node.getOp().matches("Conv[23]D") && of(node, inputs).groups > 1;
  }

  static GroupedConvolution of(NodeDef node, List<Output<?>> inputs) {
    boolean channelsFirst =
        node.containsAttr("data_format")
            && node.getAttrOrThrow("data_format").getS().toStringUtf8().startsWith("NC");
    int axis = channelsFirst ? 1 : -1;
    long channels = inputs.get(0).shape().get(axis);
    long taken = inputs.get(1).shape().get(-2);
    return new GroupedConvolution(
        inputs.get(0), inputs.get(1), axis, channels > 0 && taken > 0 ? channels / taken : 1);
  }

  /**
   * Adds ops that compute it, and returns the last.
   *
   * @param convolve adds the node itself, on the given input and filter
   */
  GraphOperation copy(Ops tf, Function<List<Output<?>>, GraphOperation> convolve) {
    if (filter.shape().numDimensions() == 4) {
      // This keeps Grappler from fusing it with a bias, as the fused kernel takes no groups.
      Output<?> result = convolve.apply(List.of(input, filter)).output(0);
      return (GraphOperation) tf.ensureShape(result, result.shape()).op();
    }
    List<? extends Output<?>> inputs = tf.split(tf.constant(channelAxis), input, groups).output();
    List<? extends Output<?>> filters = tf.split(tf.constant(-1), filter, groups).output();
    List<Operand<TType>> results = new ArrayList<>();
    for (int i = 0; i < groups; i++) {
      results.add(convolve.apply(List.of(inputs.get(i), filters.get(i))).output(0));
    }
    return (GraphOperation) tf.concat(results, tf.constant(channelAxis)).op();
  }
}

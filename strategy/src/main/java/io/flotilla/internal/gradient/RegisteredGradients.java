package io.flotilla.internal.gradient;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableSet;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.internal.c_api.global.tensorflow;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/** The gradients that the program, or an op library of its own, has registered with TensorFlow. */
final class RegisteredGradients {
  /** What TensorFlow 2.18 registers by itself. A program cannot replace these, and we use none. */
  private static final ImmutableSet<String> BUILT_IN =
      ImmutableSet.copyOf(
          Splitter.onPattern("\\s")
              .omitEmptyStrings()
              .split(
                  """
                  Abs Acos Acosh Add AddN AddV2 Angle ApproximateEqual Asin Asinh Atan Atan2 Atanh
                  AvgPool AvgPool3D BatchMatMul BatchMatMulV2 BatchMatMulV3 BatchToSpace
                  BatchToSpaceND BiasAdd BroadcastGradientArgs BroadcastTo Cast CheckNumerics
                  ClipByValue Complex ConcatOffset ConcatV2 Conj Const Conv2D Conv2DBackpropInput
                  Cos Cosh CropAndResize Cumsum DeleteSessionTensor DepthToSpace
                  DepthwiseConv2dNative Diag DiagPart Div DivNoNan DynamicPartition DynamicStitch
                  EditDistance Einsum Elu Equal Erf Erfinv Exp ExpandDims Expm1 Fill Floor
                  FractionalAvgPool FractionalMaxPool FusedBatchNormV3 GatherNd GatherV2
                  GetSessionHandle GetSessionHandleV2 GetSessionTensor Greater GreaterEqual Identity
                  Imag Inv InvertPermutation L2Loss LRN LeakyRelu LeakyReluGrad Less LessEqual
                  Lgamma Log Log1p LogSoftmax LogicalAnd LogicalNot LogicalOr MatMul MatrixBandPart
                  MatrixDiag Max MaxPool MaxPool3D MaxPoolV2 Maximum Mean Min Minimum MirrorPad
                  MirrorPadGrad Mul Ndtri Neg NonMaxSuppression NonMaxSuppressionV2
                  NonMaxSuppressionV3 NonMaxSuppressionV4 NonMaxSuppressionV5 NotEqual OneHot Pack
                  Pad PadV2 ParallelDynamicStitch PartitionedCall Pow Prod QuantizeAndDequantize
                  QuantizeAndDequantizeV3 QuantizeAndDequantizeV4 QueueClose QueueDequeue
                  QueueDequeueMany QueueDequeueUpTo QueueEnqueue QueueEnqueueMany QueueSize Rank
                  ReadVariableOp Real RealDiv Reciprocal RefIdentity Relu Relu6 Reshape
                  ResizeBicubic ResizeBilinear ResizeNearestNeighbor ReverseSequence ReverseV2 Roll
                  Rsqrt ScaleAndTranslate ScatterNd ScatterNdNonAliasingAdd SegmentSum Select
                  SelectV2 Selu Shape ShapeN Sigmoid Sign Sin Sinh Size Slice Softmax
                  SoftmaxCrossEntropyWithLogits Softplus Softsign SpaceToBatch SpaceToBatchND
                  SpaceToDepth Split SplitV Sqrt Square SquaredDifference Squeeze Stack StackClose
                  StackPop StackPush StatefulPartitionedCall StopGradient StridedSlice Sub Sum Tan
                  Tanh Tile Transpose Unpack UnsortedSegmentMax UnsortedSegmentMin
                  UnsortedSegmentSum ZerosLike
                  """));

  private RegisteredGradients() {}

  static boolean has(String type) {
    return !BUILT_IN.contains(type) && tensorflow.TFJ_HasGradient(type);
  }

  /**
   * TensorFlow follows every path from an input to the op. So where one input is computed from
   * another, it is asked about a copy of the op that has inputs of its own.
   */
  static List<Optional<Operand<TType>>> gradients(
      Graph graph,
      Ops tf,
      GraphOperation original,
      List<Integer> wanted,
      Map<Integer, Operand<TType>> byOutput,
      boolean related) {
    GraphOperation op = original;
    if (related || wanted.stream().anyMatch(input -> isPlainVariable(original.input(input)))) {
      List<Operand<?>> inputs = new ArrayList<>(original.inputs());
      wanted.forEach(i -> inputs.set(i, tf.identity(inputs.get(i))));
      op = new OpFactory(tf).copy(original, inputs, original.controlInputs());
    }
    Output<?>[] gradients =
        graph.addGradients(
            null,
            byOutput.keySet().stream().map(op::output).toArray(Output<?>[]::new),
            wanted.stream().map(op::input).toArray(Output<?>[]::new),
            byOutput.values().stream().map(Operand::asOutput).toArray(Output<?>[]::new));
    return Stream.of(gradients)
        .map(gradient -> Optional.of(gradient).filter(some -> !some.isClosed()).map(Var::untyped))
        .toList();
  }

  private static boolean isPlainVariable(Output<?> tensor) {
    GraphOperation op = Ancestors.producer(tensor);
    return Var.isVariable(op) && !new Var(op).isResource();
  }
}

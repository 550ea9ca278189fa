package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableSet;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.BroadcastGradientArgs;
import org.tensorflow.op.linalg.Transpose;
import org.tensorflow.op.sparse.SparseTensorDenseMatMul;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TNumber;
import org.tensorflow.types.family.TType;

/** The gradients that TensorFlow's C++ library lacks, and two that are too simple to ask it for. */
final class GradientRules {
  private static final ImmutableSet<String> SIMPLE = ImmutableSet.of("Identity", "ReadVariableOp");
  private static final ImmutableSet<String> MISSING =
      ImmutableSet.of(
          "IdentityN",
          "EnsureShape",
          "Snapshot",
          "DeepCopy",
          "OnesLike",
          "ResourceGather",
          "SparseSoftmaxCrossEntropyWithLogits",
          "CTCLoss",
          "Erfc",
          "MulNoNan",
          "Xlogy",
          "Conv3D",
          "TopKV2",
          "SegmentMean",
          "SparseSegmentSum",
          "SparseSegmentMean",
          "SparseTensorDenseMatMul");

  private final Ops tf;

  GradientRules(Ops tf) {
    this.tf = tf;
  }

  static boolean has(String type) {
    return SIMPLE.contains(type) || MISSING.contains(type);
  }

  /** Returns the gradient by one of an op's inputs, given those by its outputs. */
  Optional<Operand<TType>> gradient(
      GraphOperation op, int input, Map<Integer, Operand<TType>> byOutput) {
    Operand<TType> dy = byOutput.get(op.type().equals("IdentityN") ? input : 0);
    return dy == null || op.type().equals("OnesLike")
        ? Optional.empty()
        : Optional.of(Var.untyped(gradient(op, input, number(dy))));
  }

  private Operand<?> gradient(GraphOperation op, int input, Operand<TNumber> dy) {
    Operand<TNumber> x = number(op.input(0));
    return switch (op.type()) {
      case "ResourceGather" -> lookup(op, dy);
      // Only a lookup of rows comes here. Unlike TensorFlow's gradient, this one shows its rows.
      case "GatherV2" -> tf.math.unsortedSegmentSum(dy, number(op.input(1)), length(x, 0));
      // The second output of each of these losses is its gradient, for each example.
      case "SparseSoftmaxCrossEntropyWithLogits" ->
          tf.math.mul(tf.expandDims(dy, tf.constant(-1)), number(op.output(1)));
      case "CTCLoss" -> tf.math.mul(tf.reshape(dy, tf.array(1, -1, 1)), number(op.output(1)));
      case "Erfc" ->
          tf.math.mul(
              tf.math.mul(dy, like(dy, -2 / Math.sqrt(Math.PI))),
              tf.math.exp(tf.math.neg(tf.math.square(x))));
      case "MulNoNan" ->
          sumToShape(
              op,
              input,
              input == 0 ? tf.math.mulNoNan(dy, number(op.input(1))) : tf.math.mulNoNan(x, dy));
      case "Xlogy" -> sumToShape(op, input, tf.math.mul(dy, xlogy(x, number(op.input(1)), input)));
      case "Conv3D" -> conv3d(op, input, dy);
      case "TopKV2" -> topK(op, dy);
      case "SegmentMean" -> shareOut(dy, op.input(1));
      case "SparseSegmentSum" ->
          tf.math.unsortedSegmentSum(
              perElement(dy, op.input(2)), number(op.input(1)), length(x, 0));
      case "SparseSegmentMean" ->
          tf.math.unsortedSegmentSum(shareOut(dy, op.input(2)), number(op.input(1)), length(x, 0));
      case "SparseTensorDenseMatMul" -> sparseMatMul(op, input, dy);
      default -> dy;
    };
  }

  private Operand<?> lookup(GraphOperation op, Operand<TNumber> dy) {
    checkArgument(
        op.attributes().getAttrInt("batch_dims") == 0,
        "The embedding '%s' cannot be trained through '%s': read it, and use Gather",
        op.input(0).op().name(),
        op.name());
    Operand<TInt32> rows = tf.gather(tf.variableShape(op.input(0)), tf.constant(0), tf.constant(0));
    return tf.math.unsortedSegmentSum(dy, tf.dtypes.cast(op.input(1), TInt64.class), rows);
  }

  private Operand<TNumber> xlogy(Operand<TNumber> x, Operand<TNumber> y, int input) {
    return input == 1
        ? tf.math.xdivy(x, y)
        : tf.math.xlogy(tf.dtypes.cast(tf.math.notEqual(x, tf.zerosLike(x)), x.type()), y);
  }

  private Operand<?> conv3d(GraphOperation op, int input, Operand<TNumber> dy) {
    Operand<TInt32> shape = tf.shape(op.input(input));
    return new OpFactory(tf)
        .add(
            input == 0 ? "Conv3DBackpropInputV2" : "Conv3DBackpropFilterV2",
            OpFactory.attributesOf(op),
            input == 0 ? List.of(shape, op.input(1), dy) : List.of(op.input(0), shape, dy))
        .output(0);
  }

  /** Puts each gradient back at the index that it was taken from, in the flattened input. */
  private Operand<?> topK(GraphOperation op, Operand<TNumber> dy) {
    Operand<?> x = op.input(0);
    Operand<TInt32> indices =
        tf.reshape(
            tf.dtypes.cast(op.output(1), TInt32.class),
            tf.stack(List.of(tf.constant(-1), length(dy, -1))));
    Operand<TInt32> rowStarts = tf.range(tf.constant(0), tf.size(x), length(x, -1));
    Operand<TInt32> flat = tf.math.add(indices, tf.expandDims(rowStarts, tf.constant(-1)));
    return tf.reshape(
        tf.math.unsortedSegmentSum(tf.reshape(dy, tf.shape(flat)), flat, tf.size(x)), tf.shape(x));
  }

  /** The inputs are the sparse matrix's indices, values and shape, and the dense matrix. */
  private Operand<?> sparseMatMul(GraphOperation op, int input, Operand<TNumber> dy) {
    boolean transposesSparse = op.attributes().getAttrBool("adjoint_a");
    boolean transposesDense = op.attributes().getAttrBool("adjoint_b");
    Operand<TNumber> indices = number(op.input(0));
    if (input == 3) {
      Operand<TNumber> product =
          tf.sparse.sparseTensorDenseMatMul(
              indices,
              number(op.input(1)),
              op.input(2).expect(TInt64.class),
              dy,
              SparseTensorDenseMatMul.adjointA(!transposesSparse));
      return transposesDense ? transpose(product) : product;
    }
    Operand<TNumber> dense = number(op.input(3));
    Operand<?> rows = tf.gather(indices, tf.constant(transposesSparse ? 1 : 0), tf.constant(1));
    Operand<?> columns = tf.gather(indices, tf.constant(transposesSparse ? 0 : 1), tf.constant(1));
    return tf.sum(
        tf.math.mul(
            perElement(dy, rows), perElement(transposesDense ? transpose(dense) : dense, columns)),
        tf.constant(1));
  }

  /** Undoes the broadcasting of one of the two inputs of an op. */
  private Operand<?> sumToShape(GraphOperation op, int input, Operand<TNumber> gradient) {
    BroadcastGradientArgs<TInt32> axes =
        BroadcastGradientArgs.create(tf.scope(), tf.shape(op.input(0)), tf.shape(op.input(1)));
    return tf.reshape(
        tf.sum(gradient, input == 0 ? axes.r0() : axes.r1()), tf.shape(op.input(input)));
  }

  /** Divides the gradient of each segment's mean among the elements of the segment. */
  private Operand<TNumber> shareOut(Operand<TNumber> dy, Operand<?> segments) {
    Operand<TNumber> whole = perElement(dy, segments);
    Operand<TNumber> counts =
        tf.math.unsortedSegmentSum(tf.onesLike(whole), number(segments), length(dy, 0));
    return tf.math.div(whole, perElement(counts, segments));
  }

  private Operand<TNumber> perElement(Operand<TNumber> rows, Operand<?> indices) {
    return tf.gather(rows, number(indices), tf.constant(0));
  }

  private Transpose<TNumber> transpose(Operand<TNumber> matrix) {
    return tf.linalg.transpose(matrix, tf.array(1, 0));
  }

  private Operand<TInt32> length(Operand<?> tensor, int axis) {
    Operand<TInt32> index =
        axis >= 0 ? tf.constant(axis) : tf.math.add(tf.rank(tensor), tf.constant(axis));
    return tf.gather(tf.shape(tensor), index, tf.constant(0));
  }

  private Operand<TNumber> like(Operand<TNumber> tensor, double value) {
    return tf.dtypes.cast(tf.constant(value), tensor.type());
  }

  @SuppressWarnings("unchecked") // The op's definition makes it a number.
  private static Operand<TNumber> number(Operand<?> tensor) {
    return (Operand<TNumber>) tensor;
  }
}

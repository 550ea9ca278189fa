package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import com.google.common.collect.Lists;
import java.util.List;
import org.tensorflow.Output;
import org.tensorflow.proto.DataType;

/**
 * A tensor in the formula of a gradient. In arithmetic, a number stands for a constant of the
 * tensor's own type. In shapes and axes, it stands for an int32.
 */
record Term(Terms terms, Output<?> tensor) {
  /** TensorFlow numbers the type of a reference by adding this to the type of its value. */
  private static final int REFERENCE = 100;

  /** Returns the type of a tensor's values, also for a plain variable. */
  static DataType typeOf(Output<?> tensor) {
    return DataType.forNumber(tensor.dataType().getNumber() % REFERENCE);
  }

  DataType type() {
    return typeOf(tensor);
  }

  boolean isComplex() {
    return type() == DataType.DT_COMPLEX64 || type() == DataType.DT_COMPLEX128;
  }

  /** Returns the rank that the graph declares, or -1. */
  int knownRank() {
    return tensor.shape().numDimensions();
  }

  /**
   * Returns the length that the graph declares for an axis, which may count from the end, or -1.
   */
  long knownLength(int axis) {
    long[] lengths = tensor.shape().asArray();
    return lengths == null ? -1 : lengths[axis < 0 ? axis + lengths.length : axis];
  }

  /** Adds an op whose first input is this tensor. The rest is as in {@link Terms#op}. */
  Term op(String type, Object... rest) {
    return terms.op(type, Lists.asList(this, rest).toArray());
  }

  /** Returns another output of the same op. */
  Term output(int index) {
    return terms.of(tensor.op().output(index));
  }

  Term scalar(double value) {
    return terms.scalar(value, type());
  }

  /** Returns the most negative finite number of this type, or nearly so. */
  Term lowest() {
    return scalar(
        switch (type()) {
          case DT_DOUBLE -> -Double.MAX_VALUE;
          case DT_HALF -> -65504;
          default -> -3.38e38;
        });
  }

  Term add(Object other) {
    return op("AddV2", operand(other));
  }

  Term sub(Object other) {
    return op("Sub", operand(other));
  }

  Term mul(Object other) {
    return op("Mul", operand(other));
  }

  Term div(Object other) {
    return op("RealDiv", operand(other));
  }

  Term floorDiv(Object other) {
    return op("FloorDiv", operand(other));
  }

  Term mod(Object other) {
    return op("FloorMod", operand(other));
  }

  Term max(Object other) {
    return op("Maximum", operand(other));
  }

  Term isEqualTo(Object other) {
    return op("Equal", operand(other));
  }

  Term isAbove(Object other) {
    return op("Greater", operand(other));
  }

  Term isBelow(Object other) {
    return op("Less", operand(other));
  }

  Term neg() {
    return op("Neg");
  }

  Term square() {
    return op("Square");
  }

  Term exp() {
    return op("Exp");
  }

  Term reciprocal() {
    return op("Reciprocal");
  }

  Term conj() {
    return isComplex() ? op("Conj") : this;
  }

  Term real() {
    return isComplex() ? part("Real") : this;
  }

  /** Applies an op that makes a real tensor of a complex one. */
  Term part(String type) {
    boolean single = type() == DataType.DT_COMPLEX64;
    return op(type, attr("Tout", single ? DataType.DT_FLOAT : DataType.DT_DOUBLE));
  }

  Term cast(DataType type) {
    return type == type() ? this : op("Cast", attr("DstT", type));
  }

  Term int32() {
    return cast(DataType.DT_INT32);
  }

  Term int64() {
    return cast(DataType.DT_INT64);
  }

  Term zeros() {
    return op("ZerosLike");
  }

  Term ones() {
    return op("OnesLike");
  }

  /** Keeps the elements where a condition holds, and takes the others from the second argument. */
  Term where(Term condition, Object otherwise) {
    return condition.op("SelectV2", this, operand(otherwise));
  }

  /** Keeps the elements where a condition does not hold. */
  Term unless(Term condition, Object otherwise) {
    return condition.op("SelectV2", operand(otherwise), this);
  }

  /** Returns the shape, which for the handle of a variable is that of its value. */
  Term shape() {
    return op(type() == DataType.DT_RESOURCE ? "VariableShape" : "Shape");
  }

  Term rank() {
    return knownRank() < 0 ? op("Rank") : terms.term(knownRank());
  }

  /** Returns the number of elements, as an int64. */
  Term size() {
    return op("Size", attr("out_type", DataType.DT_INT64));
  }

  /** Returns the length of an axis, which may count from the end. */
  Term length(Object axis) {
    return shape().at(axis);
  }

  /** Returns one element of a vector. A negative index counts from the end. */
  Term at(Object index) {
    Term begin = indexVector(index);
    return op("StridedSlice", begin, begin, new int[] {1}, attr("shrink_axis_mask", 1));
  }

  /** Returns the elements of a vector before an index. */
  Term before(Object index) {
    return op("StridedSlice", new int[] {0}, indexVector(index), new int[] {1});
  }

  /** Returns the elements of a vector from an index on. */
  Term from(Object index) {
    return op(
        "StridedSlice", indexVector(index), new int[] {0}, new int[] {1}, attr("end_mask", 1));
  }

  /** Multiplies the elements of a vector. */
  Term product() {
    return op("Prod", 0);
  }

  /** Returns the integers from 0 up to this scalar. */
  Term range() {
    return terms.op("Range", scalar(0), this, scalar(1));
  }

  /** Returns the place of each element in the flattened tensor, as an int64. */
  Term places() {
    return size().range().shapedLike(this);
  }

  Term reshape(Object shape) {
    return op("Reshape", shape);
  }

  Term flat() {
    return reshape(new int[] {-1});
  }

  Term shapedLike(Term other) {
    return reshape(other.shape());
  }

  Term expand(Object axis) {
    return op("ExpandDims", axis);
  }

  Term squeeze(long axis) {
    return op("Squeeze", attr("squeeze_dims", List.of(axis)));
  }

  Term transpose(int... order) {
    return op("Transpose", (Object) order);
  }

  Term sum(Object axes) {
    return op("Sum", axes);
  }

  /** Sums, and keeps each summed axis with a length of 1. */
  Term sumKeeping(Object axes) {
    return op("Sum", axes, attr("keep_dims", true));
  }

  Term sumAll() {
    return sum(rank().range());
  }

  /** Looks up rows. */
  Term gather(Object indices) {
    return op("GatherV2", indices, 0);
  }

  /** Adds each row to the row that its index names, and drops those with a negative index. */
  Term scatter(Term indices, Object rows) {
    return op("UnsortedSegmentSum", indices, rows);
  }

  private Term operand(Object value) {
    return value instanceof Number number ? scalar(number.doubleValue()) : terms.term(value);
  }

  private Term indexVector(Object index) {
    return index instanceof Integer number
        ? terms.term(new int[] {number})
        : terms.term(index).int32().flat();
  }
}

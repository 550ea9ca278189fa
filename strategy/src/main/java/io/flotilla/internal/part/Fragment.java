package io.flotilla.internal.part;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.math.IntMath;
import com.google.common.primitives.Ints;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.Var;
import java.math.RoundingMode;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.function.IntFunction;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.family.TType;

/**
 * One of several equal slices of a variable, along its longest axis. So every fragment has the same
 * shape, one set of ops serves them all, and a model that is mostly one variable is still cut
 * evenly.
 *
 * <p>Where the slices do not divide the axis, the last ones overlap. A value then belongs to the
 * first slice that has it: the others read it, but do not assign it. So each value is changed once
 * in a turn of all the fragments, and so is a scalar.
 */
public final class Fragment implements Part {
  private record Key(String device, Shape shape) {}

  /** The slice runs from begin to end, and its own values from ownBegin. */
  private record Bounds(
      Operand<TInt32> begin,
      Operand<TInt32> end,
      Operand<TInt32> ownBegin,
      Operand<TInt32> ownOffset,
      Operand<TInt32> ownSize) {}

  private final Ops tf;
  private final Operand<TInt32> number;
  private final int count;
  private final Map<Key, Bounds> bounds = new HashMap<>();

  /** Picks the slice with the given number, which is from 0 to below the count. */
  public Fragment(Ops tf, Operand<TInt32> number, int count) {
    this.tf = tf;
    this.number = number;
    this.count = count;
  }

  @Override
  public Shape shapeIn(Var variable) {
    return canCut(variable)
        ? Shape.of(Arrays.stream(lengthsIn(variable)).asLongStream().toArray())
        : variable.shape();
  }

  @Override
  public Operand<TType> read(Ops after, Var variable) {
    Ops here = variable.beside(tf);
    return canCut(variable)
        ? here.slice(
            variable.read(after), boundsIn(variable).begin, here.constant(lengthsIn(variable)))
        : variable.read(after);
  }

  @Override
  public Op assign(Ops after, Var variable, Operand<?> value) {
    if (variable.shape().size() == 0) {
      return variable.assign(after, value);
    }
    Ops here = variable.beside(after);
    Bounds at = boundsIn(variable);
    int[] ones = new int[dimensionsOf(variable).length];
    Arrays.fill(ones, 1);
    Operand<TInt32> strides = variable.beside(tf).constant(ones);
    boolean isScalar = variable.shape().isScalar();
    Operand<TType> own = Var.untyped(isScalar ? here.reshape(value, strides) : value);
    if (!at.ownBegin.equals(at.begin)) {
      own = here.slice(own, at.ownOffset, at.ownSize);
    }
    if (!variable.isResource() && !isScalar) {
      return here.stridedSliceAssign(variable.handle(), at.ownBegin, at.end, strides, own);
    }
    // After one write in place, TensorFlow would copy a resource variable whenever it is read.
    Operand<TType> old = variable.read(after.withControlDependencies(value));
    Operand<TType> whole =
        here.tensorStridedSliceUpdate(
            isScalar ? here.reshape(old, strides) : old, at.ownBegin, at.end, strides, own);
    return variable.assign(
        after, isScalar ? here.reshape(whole, variable.beside(tf).constant(new int[0])) : whole);
  }

  private static boolean canCut(Var variable) {
    checkArgument(
        !variable.shape().hasUnknownDimension(),
        "The variable '%s' has the shape %s, which must be fully known",
        variable.name(),
        variable.shape());
    return variable.shape().size() > 1;
  }

  /** Each device works its bounds out itself, so that it is sent only the number. */
  private Bounds boundsIn(Var variable) {
    return bounds.computeIfAbsent(
        new Key(Placement.deviceOf(variable), variable.shape()),
        key -> {
          int[] dimensions = dimensionsOf(variable);
          int[] lengths = lengthsIn(variable);
          int axis = longestOf(dimensions);
          Ops here = variable.beside(tf);
          Operand<TInt32> size = here.constant(lengths);
          Operand<TInt32> offset = here.math.mul(size, number);
          IntFunction<Operand<TInt32>> atMost =
              limit -> {
                int[] limits = new int[dimensions.length];
                limits[axis] = limit;
                return here.math.minimum(offset, here.constant(limits));
              };
          Operand<TInt32> begin = atMost.apply(dimensions[axis] - lengths[axis]);
          Operand<TInt32> end = here.math.add(begin, size);
          Operand<TInt32> ownBegin =
              dimensions[axis] % count == 0 ? begin : atMost.apply(dimensions[axis]);
          return new Bounds(
              begin, end, ownBegin, here.math.sub(ownBegin, begin), here.math.sub(end, ownBegin));
        });
  }

  private int[] lengthsIn(Var variable) {
    int[] lengths = dimensionsOf(variable);
    int longest = longestOf(lengths);
    lengths[longest] = IntMath.divide(lengths[longest], count, RoundingMode.CEILING);
    return lengths;
  }

  private static int longestOf(int[] dimensions) {
    return Ints.indexOf(dimensions, Ints.max(dimensions));
  }

  /** A scalar counts as a vector of one value. */
  private static int[] dimensionsOf(Var variable) {
    return variable.shape().isScalar()
        ? new int[] {1}
        : Arrays.stream(variable.shape().asArray()).mapToInt(Math::toIntExact).toArray();
  }
}

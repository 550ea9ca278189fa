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
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.family.TType;

/**
 * One of several equal slices of a variable, along its longest axis. Where they do not divide that,
 * the last slices overlap. So every fragment has the same shape, one set of ops serves them all,
 * and a model that is mostly one variable is still cut evenly.
 */
public final class Fragment implements Part {
  private record Key(String device, Shape shape) {}

  private record Bounds(Operand<TInt32> begin, Operand<TInt32> end) {}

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

  /** Returns whether a variable has more than one value to cut. */
  public static boolean canCut(Var variable) {
    checkArgument(
        !variable.shape().hasUnknownDimension(),
        "The variable '%s' has the shape %s, which must be fully known",
        variable.name(),
        variable.shape());
    return variable.shape().size() > 1;
  }

  @Override
  public Shape shapeIn(Var variable) {
    return Shape.of(Arrays.stream(lengthsIn(variable)).asLongStream().toArray());
  }

  @Override
  public Operand<TType> read(Ops after, Var variable) {
    Ops here = variable.beside(tf);
    return here.slice(
        variable.read(after), boundsIn(variable).begin, here.constant(lengthsIn(variable)));
  }

  @Override
  public Op assign(Ops after, Var variable, Operand<?> value) {
    Ops here = variable.beside(after);
    Bounds at = boundsIn(variable);
    int[] ones = new int[variable.shape().numDimensions()];
    Arrays.fill(ones, 1);
    Operand<TInt32> strides = variable.beside(tf).constant(ones);
    if (!variable.isResource()) {
      return here.stridedSliceAssign(
          variable.handle(), at.begin, at.end, strides, Var.untyped(value));
    }
    // After one write in place, TensorFlow would copy a resource variable whenever it is read.
    Operand<TType> old = variable.read(after.withControlDependencies(value));
    return variable.assign(
        after, here.tensorStridedSliceUpdate(old, at.begin, at.end, strides, Var.untyped(value)));
  }

  /** Each device works its bounds out itself, so that it is sent only the number. */
  private Bounds boundsIn(Var variable) {
    return bounds.computeIfAbsent(
        new Key(Placement.deviceOf(variable), variable.shape()),
        key -> {
          int[] lengths = lengthsIn(variable);
          int[] last = dimensionsOf(variable);
          Arrays.setAll(last, axis -> last[axis] - lengths[axis]);
          Ops here = variable.beside(tf);
          Operand<TInt32> size = here.constant(lengths);
          Operand<TInt32> begin =
              here.math.minimum(here.math.mul(size, number), here.constant(last));
          return new Bounds(begin, here.math.add(begin, size));
        });
  }

  private int[] lengthsIn(Var variable) {
    int[] lengths = dimensionsOf(variable);
    int longest = Ints.indexOf(lengths, Ints.max(lengths));
    lengths[longest] = IntMath.divide(lengths[longest], count, RoundingMode.CEILING);
    return lengths;
  }

  private static int[] dimensionsOf(Var variable) {
    return Arrays.stream(variable.shape().asArray()).mapToInt(Math::toIntExact).toArray();
  }
}

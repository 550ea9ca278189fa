package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import com.google.common.primitives.Doubles;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat64;

/** Makes the variables and constants of one case. Each case gets the same values every time. */
final class Inputs {
  /** How much the graph knows of the shapes that an op is given. */
  enum Known {
    SHAPES,
    ALL_BUT_THE_BATCH,
    RANKS,
    NOTHING
  }

  /** A variable, with the op that sets it from a placeholder of float64. */
  @SuppressWarnings("ArrayRecordComponent") // Nothing compares these.
  record Variable(Var variable, double[] values, Operand<TFloat64> feed, Op assign) {}

  final List<Variable> variables = new ArrayList<>();
  final Terms terms;
  final DataType type;
  private final Ops tf;
  private final String name;
  private final Known known;
  private final Random random = new Random(7);

  Inputs(Ops tf, String name, DataType type, Known known) {
    this.tf = tf;
    this.type = type;
    this.known = known;
    this.name = name;
    terms = new Terms(tf, name);
  }

  Term op(String type, Object... arguments) {
    return terms.op(type, arguments);
  }

  /** Returns a variable with values between -1 and 1, none of them near another or near 0. */
  Term v(long... shape) {
    return read(handle(shape));
  }

  /** Returns a variable with values between 0.1 and 0.9. */
  Term positive(long... shape) {
    return v(shape).mul(0.4).add(0.5);
  }

  Term complex(long... shape) {
    boolean wide = type == DataType.DT_DOUBLE;
    return v(shape)
        .op(
            "Complex",
            v(shape),
            attr("Tout", wide ? DataType.DT_COMPLEX128 : DataType.DT_COMPLEX64));
  }

  /** Returns a vector variable with the given values. */
  Term at(double... values) {
    return read(declare(values, Shape.of(values.length), true));
  }

  Term handle(long... shape) {
    return declare(spread(shape), Shape.of(shape), true);
  }

  /** Returns a plain variable, which is a reference. */
  Term plain(long... shape) {
    return declare(spread(shape), Shape.of(shape), false);
  }

  private double[] spread(long... shape) {
    int size = (int) Shape.of(shape).size();
    List<Double> values = new ArrayList<>();
    for (int i = 0; i < size; i++) {
      double magnitude = (i + 0.3 + 0.4 * random.nextDouble()) / size;
      values.add((double) (float) (i % 2 == 0 ? magnitude : -magnitude));
    }
    Collections.shuffle(values, random);
    return Doubles.toArray(values);
  }

  Term constant(double... values) {
    return terms.of(tf.constant(values)).cast(type);
  }

  Term floats(float... values) {
    return terms.of(tf.constant(values));
  }

  Term scalar(double value) {
    return terms.scalar(value, type);
  }

  /** Returns an int32 or an int64 constant of an {@code int} or an {@code int[]}. */
  Term index(Object value, boolean wide) {
    Term narrow = terms.term(value);
    return terms.of(
        !wide
            ? narrow.tensor()
            : value instanceof int[] vector
                ? tf.constant(IntStream.of(vector).asLongStream().toArray())
                : tf.constant((long) (Integer) value));
  }

  /** Returns a matrix of int32 with the given number of columns. */
  Term rows(int columns, int... values) {
    return terms.of(
        tf.constant(
            Shape.of(values.length / columns, columns), DataBuffers.of(values, true, false)));
  }

  /** Joins some outputs of an op, so that all of them reach the loss. */
  Term outputs(Term first, int... indices) {
    return terms.join(IntStream.of(indices).mapToObj(i -> first.output(i).flat()).toArray());
  }

  private Term declare(double[] values, Shape shape, boolean resource) {
    Var variable = Var.declare(tf, name + variables.size(), type, shape, resource);
    Operand<TFloat64> feed = tf.placeholder(TFloat64.class);
    Term value = terms.of(feed).cast(type);
    Op assign =
        resource
            ? tf.assignVariableOp(variable.handle(), value.tensor())
            : tf.assign(variable.handle(), Var.untyped(value.tensor()));
    variables.add(new Variable(variable, values, feed, assign));
    return terms.of(variable.handle());
  }

  private Term read(Term handle) {
    Term value = handle.op("ReadVariableOp", attr("dtype", type));
    long[] lengths = value.tensor().shape().asArray().clone();
    Arrays.fill(
        lengths, 0, known == Known.RANKS ? lengths.length : Math.min(1, lengths.length), -1);
    return known == Known.SHAPES
        ? value
        : terms.of(
            tf.placeholderWithDefault(
                value.tensor(), known == Known.NOTHING ? Shape.unknown() : Shape.of(lengths)));
  }
}

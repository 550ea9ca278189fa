package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import com.google.common.primitives.Longs;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.TensorShapeProto;

/** The cases of one family of ops. */
abstract class Cases {
  final List<Case> all = new ArrayList<>();

  /** Adds a case whose output is computed, among others, by an op of the given type. */
  @CanIgnoreReturnValue
  final Case through(String type, String detail, Function<Inputs, Term> output) {
    all.add(new Case(type, (type + " " + detail).strip(), output));
    return all.get(all.size() - 1);
  }

  /** Adds a case that is one op, given its arguments. The loss takes its first output. */
  @CanIgnoreReturnValue
  final Case op(String type, String detail, Function<Inputs, List<?>> arguments) {
    return through(type, detail, in -> in.op(type, arguments.apply(in).toArray()));
  }

  static List<?> of(Object... arguments) {
    return List.of(arguments);
  }

  static int[] ints(int... values) {
    return values;
  }

  static Attribute list(String name, long... values) {
    return attr(name, Longs.asList(values));
  }

  static Attribute real(String name, float value) {
    return new Attribute(name, AttrValue.newBuilder().setF(value).build());
  }

  static Attribute shape(long... lengths) {
    TensorShapeProto.Builder shape = TensorShapeProto.newBuilder();
    Arrays.stream(lengths).forEach(length -> shape.addDimBuilder().setSize(length));
    return new Attribute("shape", AttrValue.newBuilder().setShape(shape).build());
  }

  static List<Boolean> both() {
    return List.of(false, true);
  }

  @Override
  public final String toString() {
    return getClass().getSimpleName();
  }
}

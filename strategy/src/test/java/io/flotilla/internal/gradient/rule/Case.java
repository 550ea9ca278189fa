package io.flotilla.internal.gradient.rule;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;

/** One use of a type of op, whose gradient is to be checked. */
final class Case {
  final String type;
  final String name;
  final Function<Inputs, Term> output;
  boolean needsFloat32;
  boolean needsShapes;
  List<double[]> expected = List.of();

  Case(String type, String name, Function<Inputs, Term> output) {
    this.type = type;
    this.name = name;
    this.output = output;
  }

  /** Says that the op has no kernel for float64, or computes in float32 all the same. */
  @CanIgnoreReturnValue
  Case inFloat32() {
    needsFloat32 = true;
    return this;
  }

  /** Says that the op or its gradient can be built only where the shapes are known. */
  @CanIgnoreReturnValue
  Case withShapes() {
    needsShapes = true;
    return this;
  }

  /**
   * Gives the gradient of the output's sum by the next variable, where it has no slope to measure.
   */
  @CanIgnoreReturnValue
  Case gives(double... gradient) {
    expected = Stream.concat(expected.stream(), Stream.of(gradient)).toList();
    return this;
  }

  @Override
  public String toString() {
    return name;
  }
}

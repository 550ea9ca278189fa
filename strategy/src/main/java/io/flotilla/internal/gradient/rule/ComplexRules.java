package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import org.tensorflow.proto.DataType;

/** The ops that make and take apart complex numbers, and the Fourier transforms. */
final class ComplexRules {
  private ComplexRules() {}

  static void enter(RuleTable table) {
    table
        .of("Complex")
        .byAnyInput(b ->
            Broadcasting.undo(b.dy().part(b.wanted() == 0 ? "Real" : "Imag"), b.own(), b.other()));
    table.of("Real").by(b -> b.dy().cast(b.x().type()));
    table.of("Imag").by(ComplexRules::imaginaryDy);
    table.of("Conj").by(b -> b.dy().conj());
    table.of("Angle").by(b -> imaginaryDy(b).div(b.x().conj()));
    table.of("ComplexAbs").by(b -> b.dy().cast(b.x().type()).mul(b.x().op("Sign")));
    table.of("Sign").by(ComplexRules::sign);
    for (int axes = 1; axes <= 3; axes++) {
      enterTransforms(table, axes);
    }
  }

  private static void enterTransforms(RuleTable table, int axes) {
    String forward = axes == 1 ? "FFT" : "FFT" + axes + "D";
    String inverse = "I" + forward;
    table.of(forward).by(b -> b.dy().op(inverse).mul(points(b.dy(), axes).cast(b.x().type())));
    table.of(inverse).by(b -> b.dy().op(forward).div(points(b.dy(), axes).cast(b.x().type())));
    // A real transform cuts or pads its input to the length, and keeps half of the last axis.
    table
        .of("R" + forward)
        .by(b -> {
          Term whole = fit(b.dy(), b.x().shape().before(-axes), b.x(1));
          Term signal = whole.op(inverse).real().mul(b.x(1).product().cast(b.x().type()));
          return fit(signal, b.x().shape());
        });
    table
        .of("IR" + forward)
        .by(b -> {
          Term half = b.dy().op("R" + forward, b.x(1), attr("Tcomplex", b.x().type()));
          Term weights = mirrored(b.x(1).at(-1)).cast(b.dy().type());
          Term scale = weights.div(b.x(1).product().cast(b.dy().type()));
          return fit(half.mul(scale.cast(b.x().type())), b.x().shape());
        });
  }

  private static Term imaginaryDy(Backward b) {
    return b.dy().zeros().op("Complex", b.dy(), attr("Tout", b.x().type()));
  }

  /** The sign of a complex number moves with its angle. */
  private static Term sign(Backward b) {
    if (!b.x().isComplex()) {
      return b.x().zeros();
    }
    DataType type = b.x().type();
    Term outwards = b.y().mul(b.y().conj().mul(b.dy()).real().cast(type));
    return b.dy().sub(outwards).op("DivNoNan", b.x().part("ComplexAbs").cast(type));
  }

  private static Term points(Term signal, int axes) {
    return signal.shape().from(-axes).product();
  }

  /** Returns how often each frequency of a half spectrum occurs in the whole one. */
  private static Term mirrored(Term length) {
    Term frequencies = length.floorDiv(2).add(1).range();
    return length.scalar(1).where(frequencies.mul(2).mod(length).isEqualTo(0), 2);
  }

  private static Term fit(Term tensor, Term batchShape, Term lengths) {
    return fit(tensor, tensor.terms().join(batchShape, lengths));
  }

  /** Cuts or pads each axis at its end. */
  private static Term fit(Term tensor, Term shape) {
    Term origin = shape.zeros();
    Term missing = shape.sub(tensor.shape()).max(0);
    return tensor.op("Pad", ShapeRules.paddings(origin, missing)).op("Slice", origin, shape);
  }
}

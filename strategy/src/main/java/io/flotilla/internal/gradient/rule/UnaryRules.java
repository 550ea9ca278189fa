package io.flotilla.internal.gradient.rule;

import java.util.function.Function;

/** The functions of one number, applied to each element. */
final class UnaryRules {
  private static final double ERF_SLOPE = 2 / Math.sqrt(Math.PI);

  private UnaryRules() {}

  static void enter(RuleTable table) {
    table.of("Neg").by(b -> b.dy().neg());
    table.of("Abs").by(slope(b -> b.x().op("Sign")));
    table.of("Square").by(slope(b -> b.x().mul(2)));
    table.of("Sqrt").by(b -> b.y().op("SqrtGrad", b.dy()));
    table.of("Rsqrt").by(b -> b.y().op("RsqrtGrad", b.dy()));
    table.of("Reciprocal", "Inv").by(b -> b.y().op("ReciprocalGrad", b.dy()));
    table.of("Exp").by(slope(Backward::y));
    table.of("Expm1").by(slope(b -> b.x().exp()));
    table.of("Log").by(slope(b -> b.x().reciprocal()));
    table.of("Log1p").by(slope(b -> b.x().add(1).reciprocal()));
    table.of("Sigmoid").by(b -> b.y().conj().op("SigmoidGrad", b.dy()));

    table.of("Sin").by(slope(b -> b.x().op("Cos")));
    table.of("Cos").by(slope(b -> b.x().op("Sin").neg()));
    table.of("Tan").by(slope(b -> b.x().op("Cos").reciprocal().square()));
    table.of("Asin").by(slope(b -> oneMinusSquare(b.x()).op("Rsqrt")));
    table.of("Acos").by(slope(b -> oneMinusSquare(b.x()).op("Rsqrt").neg()));
    table.of("Atan").by(slope(b -> b.x().square().add(1).reciprocal()));
    table.of("Sinh").by(slope(b -> b.x().op("Cosh")));
    table.of("Cosh").by(slope(b -> b.x().op("Sinh")));
    table.of("Tanh").by(b -> b.y().conj().op("TanhGrad", b.dy()));
    table.of("Asinh").by(slope(b -> b.y().op("Cosh").reciprocal()));
    table.of("Acosh").by(slope(b -> b.y().op("Sinh").reciprocal()));
    table.of("Atanh").by(slope(b -> oneMinusSquare(b.x()).reciprocal()));

    table.of("Erf").by(slope(b -> b.x().square().neg().exp().mul(ERF_SLOPE)));
    table.of("Erfc").by(slope(b -> b.x().square().neg().exp().mul(-ERF_SLOPE)));
    table.of("Erfinv").by(slope(b -> b.y().square().exp().mul(1 / ERF_SLOPE)));
    table.of("Ndtri").by(slope(b -> b.y().square().mul(0.5).exp().mul(Math.sqrt(2 * Math.PI))));
    table.of("Lgamma").by(slope(b -> b.x().op("Digamma")));
    table.of("Digamma").by(slope(b -> b.x().scalar(1).op("Polygamma", b.x())));
    table.of("BesselI0e").by(slope(b -> b.x().op("BesselI1e").sub(b.x().op("Sign").mul(b.y()))));
    table.of("BesselI1e").by(slope(UnaryRules::besselI1e));
  }

  /** Makes a rule of a derivative. */
  private static Rule slope(Function<Backward, Term> derivative) {
    return b -> b.dy().mul(derivative.apply(b).conj());
  }

  private static Term oneMinusSquare(Term x) {
    return x.scalar(1).sub(x.square());
  }

  private static Term besselI1e(Backward b) {
    Term x = b.x();
    return x.op("BesselI0e")
        .sub(b.y().mul(x.op("Sign").add(x.reciprocal())))
        .unless(x.isEqualTo(0), 0.5);
  }
}

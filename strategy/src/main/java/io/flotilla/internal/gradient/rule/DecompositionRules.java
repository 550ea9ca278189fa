package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;
import static io.flotilla.internal.gradient.rule.MatrixRules.adjoint;
import static io.flotilla.internal.gradient.rule.MatrixRules.adjointTimes;
import static io.flotilla.internal.gradient.rule.MatrixRules.lowerHalf;
import static io.flotilla.internal.gradient.rule.MatrixRules.times;
import static io.flotilla.internal.gradient.rule.MatrixRules.timesAdjoint;

/** The eigenvalue, singular value and QR decompositions of real matrices. */
final class DecompositionRules {
  private DecompositionRules() {}

  static void enter(RuleTable table) {
    table.of("SelfAdjointEigV2").fromEveryOutput().by(ofReal(DecompositionRules::eigen));
    table.of("Svd").fromEveryOutput().by(ofReal(DecompositionRules::singular));
    table.of("Qr").fromEveryOutput().by(ofReal(DecompositionRules::qr));
  }

  private static Rule ofReal(Rule rule) {
    return b -> {
      b.require(!b.x().isComplex(), "it has a gradient only for real matrices");
      return rule.gradient(b);
    };
  }

  /** The op reads only the lower triangle. */
  private static Term eigen(Backward b) {
    Term vectors = b.flag("compute_v") ? b.y(1) : b.x().op("SelfAdjointEigV2").output(1);
    Term inner = b.dy().op("MatrixDiag");
    if (b.hasDy(1)) {
      inner = inner.add(overGaps(adjointTimes(vectors, b.dy(1)), b.y()));
    }
    Term whole = timesAdjoint(times(vectors, inner), vectors);
    return lowerHalf(whole.add(adjoint(whole)));
  }

  private static Term singular(Backward b) {
    boolean isThin = !b.flag("full_matrices") || isSquare(b.x());
    b.require(
        isThin || !(b.hasDy(1) || b.hasDy(2)),
        "its vectors have a gradient only without full_matrices, or for a square matrix");
    Term values = b.flag("compute_uv") && isThin ? b.y() : b.x().op("Svd");
    Term u = values.output(1);
    Term v = values.output(2);
    Term gradient = timesAdjoint(u.mul(b.dy().expand(-2)), v);
    if (b.hasDy(1)) {
      gradient = gradient.add(timesAdjoint(byVectors(u, b.dy(1), values), v));
    }
    if (b.hasDy(2)) {
      gradient = gradient.add(timesAdjoint(u, byVectors(v, b.dy(2), values)));
    }
    return gradient;
  }

  /** Adds what turns the vectors of one side within their span to what moves them out of it. */
  private static Term byVectors(Term vectors, Term dy, Term values) {
    Term within = adjointTimes(vectors, dy);
    Term turn = overGaps(within.sub(adjoint(within)), values.square());
    Term columns = values.expand(-2);
    return times(vectors, turn)
        .mul(columns)
        .add(dy.sub(times(vectors, within)).op("DivNoNan", columns));
  }

  private static Term qr(Backward b) {
    long columns = b.x().knownLength(-1);
    b.require(
        isSquare(b.x())
            || (!b.flag("full_matrices") && columns >= 0 && b.x().knownLength(-2) > columns),
        "it has a gradient only for a known shape that is square, or tall without full_matrices");
    Term q = b.y();
    Term r = b.y(1);
    Term half = lowerHalf(timesAdjoint(r, b.dy(1)).sub(adjointTimes(b.dy(), q)));
    Term left = b.dy().add(times(q, half.add(adjoint(half))));
    return adjoint(r.op("MatrixTriangularSolve", adjoint(left), attr("lower", false)));
  }

  /** Divides each element by the value of its column less that of its row, or else gives zero. */
  private static Term overGaps(Term matrix, Term values) {
    return matrix.op("DivNoNan", values.expand(-2).sub(values.expand(-1)));
  }

  private static boolean isSquare(Term matrix) {
    return matrix.knownLength(-1) >= 0 && matrix.knownLength(-1) == matrix.knownLength(-2);
  }
}

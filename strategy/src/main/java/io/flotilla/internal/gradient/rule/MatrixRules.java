package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;

/** Diagonals, inverses, determinants and linear systems, of matrices that may come in batches. */
final class MatrixRules {
  private MatrixRules() {}

  static void enter(RuleTable table) {
    table.of("Diag").by(b -> b.dy().op("DiagPart"));
    table.of("DiagPart").by(b -> b.dy().op("Diag"));
    table.of("MatrixDiag").by(b -> b.dy().op("MatrixDiagPart"));
    table.of("MatrixBandPart").by(b -> b.dy().op("MatrixBandPart", b.x(1), b.x(2)));
    table
        .of(
            "MatrixDiagV2",
            "MatrixDiagV3",
            "MatrixDiagPart",
            "MatrixDiagPartV2",
            "MatrixDiagPartV3")
        .byAnyInput(b -> Copies.gradient(b, 0));
    table
        .of("MatrixSetDiag", "MatrixSetDiagV2", "MatrixSetDiagV3")
        .byAnyInput(b -> Copies.gradient(b, 0));

    table.of("MatrixInverse").by(MatrixRules::inverse);
    table.of("MatrixDeterminant").by(b -> timesInverse(b, b.dy().mul(b.y().conj())));
    table.of("LogMatrixDeterminant").fromEveryOutput().by(MatrixRules::logDeterminant);
    table.of("MatrixSolve").by(MatrixRules::systemByMatrix, MatrixRules::solveBackwards);
    table
        .of("MatrixTriangularSolve")
        .by(
            b -> Broadcasting.undo(triangle(systemByMatrix(b), b.flag("lower")), b.x(), b.x(1), 2),
            b -> Broadcasting.undo(solveBackwards(b), b.x(1), b.x(), 2));
    table.of("Cholesky").by(MatrixRules::cholesky);
  }

  static Term times(Term left, Term right) {
    return left.op("BatchMatMulV2", right);
  }

  static Term adjointTimes(Term left, Term right) {
    return left.op("BatchMatMulV2", right, attr("adj_x", true));
  }

  static Term timesAdjoint(Term left, Term right) {
    return left.op("BatchMatMulV2", right, attr("adj_y", true));
  }

  static Term adjoint(Term matrix) {
    return matrix.terms().op("Einsum", List.of(matrix.conj()), attr("equation", "...ij->...ji"));
  }

  static Term triangle(Term matrix, boolean lower) {
    return matrix.op("MatrixBandPart", lower ? -1 : 0, lower ? 0 : -1);
  }

  /** Returns the lower triangle, with the diagonal halved. */
  static Term lowerHalf(Term matrix) {
    return triangle(matrix, true).sub(matrix.op("MatrixBandPart", 0, 0).mul(0.5));
  }

  private static Term inverse(Backward b) {
    Term gradient = adjointTimes(b.y(), timesAdjoint(b.dy(), b.y())).neg();
    return b.flag("adjoint") ? adjoint(gradient) : gradient;
  }

  private static Term timesInverse(Backward b, Term factors) {
    return factors.expand(-1).expand(-1).mul(b.x().op("MatrixInverse", attr("adjoint", true)));
  }

  /** The outputs are the sign, which is flat for a real matrix, and the logarithm. */
  private static Term logDeterminant(Backward b) {
    b.require(!b.x().isComplex(), "it has a gradient only for real matrices");
    return timesInverse(b, b.dy(1));
  }

  private static Term solveBackwards(Backward b) {
    return b.alike(b.op().type(), b.x(), b.dy(), attr("adjoint", !b.flag("adjoint")));
  }

  private static Term systemByMatrix(Backward b) {
    Term byRightSide = solveBackwards(b);
    return (b.flag("adjoint") ? timesAdjoint(b.y(), byRightSide) : timesAdjoint(byRightSide, b.y()))
        .neg();
  }

  /** The input is taken to be Hermitian, so its two triangles share the gradient. */
  private static Term cholesky(Backward b) {
    Term left =
        b.y()
            .op(
                "MatrixTriangularSolve",
                lowerHalf(adjointTimes(b.y(), b.dy())),
                attr("adjoint", true));
    Term both = b.y().op("MatrixTriangularSolve", adjoint(left), attr("adjoint", true));
    return both.add(adjoint(both)).mul(0.5);
  }
}

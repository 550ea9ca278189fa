package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.Arrays;
import java.util.List;
import java.util.function.Function;

/** Products, diagonals and linear algebra. */
final class MatrixCases extends Cases {
  MatrixCases() {
    for (boolean first : both()) {
      both().forEach(second -> products(first, second));
    }
    einsum("ab,bc->ac", new long[] {2, 3}, new long[] {3, 4});
    einsum("abc,cde->abde", new long[] {2, 3, 2}, new long[] {2, 2, 3});
    einsum("ab,bc->", new long[] {2, 3}, new long[] {3, 4});
    einsum("aab,c->cb", new long[] {2, 2, 3}, new long[] {2});
    einsum("a,b->aab", new long[] {2}, new long[] {3});
    einsum(",a->a", new long[] {}, new long[] {3});
    einsum("...b,bc->...c", new long[] {2, 2, 3}, new long[] {3, 2});
    einsum("...ab,...bc->...ac", new long[] {2, 1, 2, 3}, new long[] {3, 3, 2});
    einsum("a...b,c...->...ca", new long[] {2, 1, 3}, new long[] {2, 2, 3});
    einsum("ab,...b->a...", new long[] {2, 3}, new long[] {2, 2, 3});
    einsum("...a,a->", new long[] {3}, new long[] {3});
    for (String equation : List.of("abc->cab", "aab->b", "aba->ab", "a...->...", "abc->")) {
      op("Einsum", equation, in -> of(of(in.v(2, 2, 2)), attr("equation", equation)));
    }
    op(
        "Einsum",
        "complex",
        in -> of(of(in.complex(2, 3), in.complex(3)), attr("equation", "ab,b->a")));
    op("Cross", "", in -> of(in.v(2, 3), in.v(2, 3)));
    diagonals();
    both().forEach(this::systems);
    decompositions();
  }

  /** The vectors are squared, since their signs are arbitrary. */
  private void decompositions() {
    through(
        "SelfAdjointEigV2",
        "",
        in -> in.outputs(in.v(2, 3, 3).op("SelfAdjointEigV2"), 0, 1).square());
    op("SelfAdjointEigV2", "without vectors", in -> of(in.v(3, 3), attr("compute_v", false)));
    for (long[] shape : new long[][] {{2, 4, 2}, {2, 3}}) {
      String detail = Arrays.toString(shape);
      through("Svd", detail, in -> in.outputs(in.v(shape).op("Svd"), 0, 1, 2).square());
      op("Svd", "without vectors " + detail, in -> of(in.v(shape), attr("compute_uv", false)));
      op("Svd", "of full matrices " + detail, in -> of(in.v(shape), attr("full_matrices", true)));
    }
    for (boolean square : both()) {
      through(
              "Qr",
              "square: " + square,
              in ->
                  in.outputs(
                      in.v(2, 4, square ? 4 : 2).op("Qr", attr("full_matrices", square)), 0, 1))
          .withShapes();
    }
  }

  private void einsum(String equation, long[] left, long[] right) {
    op("Einsum", equation, in -> of(of(in.v(left), in.v(right)), attr("equation", equation)));
  }

  private void products(boolean first, boolean second) {
    String detail = first + " " + second;
    long m = first ? 3 : 2;
    long k = first ? 2 : 3;
    long l = second ? 4 : 3;
    long n = second ? 3 : 4;
    Attribute[] transposes = {attr("transpose_a", first), attr("transpose_b", second)};
    Attribute[] adjoints = {attr("adj_x", first), attr("adj_y", second)};
    op("MatMul", detail, in -> of(in.v(m, k), in.v(l, n), transposes));
    op("MatMul", "complex " + detail, in -> of(in.complex(m, k), in.complex(l, n), transposes));
    op("BatchMatMul", detail, in -> of(in.v(2, m, k), in.v(2, l, n), adjoints));
    op("BatchMatMulV2", detail, in -> of(in.v(2, 1, m, k), in.v(3, l, n), adjoints));
    op("BatchMatMulV2", "by a matrix " + detail, in -> of(in.v(2, m, k), in.v(l, n), adjoints));
    op(
        "BatchMatMulV2",
        "complex " + detail,
        in -> of(in.complex(m, k), in.complex(2, l, n), adjoints));
    op(
        "BatchMatMulV3",
        detail,
        in -> of(in.v(1, m, k), in.v(2, l, n), adjoints, attr("Tout", in.type)));
  }

  private void diagonals() {
    op("Diag", "", in -> of(in.v(2, 3)));
    op("DiagPart", "", in -> of(in.v(2, 3, 2, 3)));
    op("MatrixDiag", "", in -> of(in.v(2, 3)));
    op("MatrixDiagPart", "", in -> of(in.v(2, 3, 4)));
    op("MatrixSetDiag", "", in -> of(in.v(2, 3, 4), in.v(2, 3)));
    for (boolean wide : both()) {
      op(
          "MatrixBandPart",
          "long: " + wide,
          in -> of(in.v(2, 3, 4), in.index(1, wide), in.index(0, wide)));
    }
    for (String version : List.of("V2", "V3")) {
      Attribute[] align =
          version.equals("V3") ? new Attribute[] {attr("align", "LEFT_RIGHT")} : new Attribute[0];
      op("MatrixDiag" + version, "", in -> of(in.v(2, 3, 3), ints(-1, 1), 3, 4, in.v(), align))
          .withShapes();
      op("MatrixDiagPart" + version, "", in -> of(in.v(2, 3, 4), ints(-1, 2), in.v(), align));
      op("MatrixSetDiag" + version, "", in -> of(in.v(3, 4), in.v(2, 3), ints(-1, 0), align))
          .withShapes();
    }
    op(
            "MatrixDiagV3",
            "complex",
            in -> {
              Term diagonal = in.complex(3);
              return of(diagonal, 1, -1, -1, diagonal.scalar(0));
            })
        .withShapes();
  }

  private void systems(boolean complex) {
    String kind = complex ? "complex" : "real";
    Function<Inputs, Term> matrix =
        in -> {
          Term any = complex ? in.complex(2, 3, 3) : in.v(2, 3, 3);
          return any.add(in.constant(3, -3, 3).op("Diag").cast(any.type()));
        };
    op("MatrixDeterminant", kind, in -> of(matrix.apply(in)));
    op(
        "Cholesky",
        kind,
        in -> {
          Term root = matrix.apply(in);
          return of(MatrixRules.timesAdjoint(root, root));
        });
    if (!complex) {
      through(
          "LogMatrixDeterminant",
          "",
          in -> in.outputs(matrix.apply(in).op("LogMatrixDeterminant"), 0, 1));
    }
    for (boolean adjoint : both()) {
      String detail = kind + ", adjoint: " + adjoint;
      Attribute way = attr("adjoint", adjoint);
      op("MatrixInverse", detail, in -> of(matrix.apply(in), way));
      op(
          "MatrixSolve",
          detail,
          in -> of(matrix.apply(in), complex ? in.complex(2, 3, 2) : in.v(2, 3, 2), way));
      for (boolean lower : both()) {
        op(
            "MatrixTriangularSolve",
            detail + ", lower: " + lower,
            in ->
                of(
                    matrix.apply(in),
                    complex ? in.complex(3, 2) : in.v(2, 1, 3, 2),
                    way,
                    attr("lower", lower)));
      }
    }
  }
}

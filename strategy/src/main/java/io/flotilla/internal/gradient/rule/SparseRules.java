package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.Collections;

/** The ops on sparse and ragged tensors, and those that combine looked-up rows. */
final class SparseRules {
  private SparseRules() {}

  static void enter(RuleTable table) {
    table.of("SparseSegmentSum", "SparseSegmentSumWithNumSegments").by(b -> rows(b, b.dy()));
    table
        .of("SparseSegmentMean", "SparseSegmentMeanWithNumSegments")
        .by(b -> rows(b, b.dy().div(counts(b))));
    table
        .of("SparseSegmentSqrtN", "SparseSegmentSqrtNWithNumSegments")
        .by(b -> rows(b, b.dy().div(counts(b).op("Sqrt"))));
    table
        .of("SparseTensorDenseMatMul")
        .byInput(1, SparseRules::productByValues)
        .byInput(3, SparseRules::productByDense);
    table
        .of("SparseTensorDenseAdd")
        .byInput(1, b -> b.dy().op("GatherNd", b.x()))
        .byInput(3, Backward::dy);
    table.of("SparseToDense", "RaggedTensorToTensor").byAnyInput(b -> Copies.gradient(b, 0));
    table
        .of("SparseReorder", "SparseFillEmptyRows", "RaggedGather")
        .fromEveryOutput()
        .byAnyInput(b -> Copies.gradient(b, Collections.max(b.byOutput().keySet())));
  }

  /** Like that of any lookup, this gradient ends in a scatter of rows. */
  private static Term rows(Backward b, Term bySegment) {
    return bySegment.gather(b.x(2)).scatter(b.x(1), b.x().length(0));
  }

  /** Returns how many rows each segment has, shaped so as to divide the output. */
  private static Term counts(Backward b) {
    Term segments = b.y().length(0);
    Term shape = b.terms().join(segments.flat(), b.y().shape().from(1).ones());
    return b.x(2).ones().scatter(b.x(2), segments).cast(b.dy().type()).reshape(shape);
  }

  /** The inputs are the sparse matrix's indices, values and shape, and the dense matrix. */
  private static Term productByValues(Backward b) {
    boolean adjoint = b.flag("adjoint_a");
    Term coordinates = b.x().op("Unpack", attr("num", 2), attr("axis", 1));
    Term dense = b.flag("adjoint_b") ? b.x(3).transpose(1, 0) : b.x(3).conj();
    Term gradient =
        b.dy()
            .gather(coordinates.output(adjoint ? 1 : 0))
            .mul(dense.gather(coordinates.output(adjoint ? 0 : 1)))
            .sum(1);
    return adjoint ? gradient.conj() : gradient;
  }

  private static Term productByDense(Backward b) {
    Term gradient =
        b.x()
            .op(
                "SparseTensorDenseMatMul",
                b.x(1),
                b.x(2),
                b.dy(),
                attr("adjoint_a", !b.flag("adjoint_a")));
    return b.flag("adjoint_b") ? gradient.transpose(1, 0).conj() : gradient;
  }
}

package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;

/** Gathers, scatters, and sparse and ragged tensors. */
final class IndexCases extends Cases {
  IndexCases() {
    both().forEach(this::gathers);
    both().forEach(this::scatters);
    through(
        "DynamicPartition",
        "",
        in ->
            in.outputs(
                in.v(2, 2, 3)
                    .op("DynamicPartition", in.rows(2, 2, 0, 0, 2), attr("num_partitions", 3)),
                2,
                1));
    op(
        "DynamicStitch",
        "with a repeat",
        in -> of(of(2, in.rows(2, 0, 2, 3, 1)), of(in.v(2), in.v(2, 2, 2))));
    op("ParallelDynamicStitch", "", in -> of(of(ints(2, 0), ints(1)), of(in.v(2), in.v(1))));
    op("OneHot", "", in -> of(ints(0, 2, -1), 3, in.v(), in.v(), attr("axis", 0)));
    op("NthElement", "", in -> of(in.v(2, 4), 1, attr("reverse", true)));
    sparse();
  }

  private void gathers(boolean wide) {
    String detail = wide ? "by longs" : "";
    Function<Inputs, Term> indices =
        in -> in.index(ints(2, 2, 0, 1, 0, 0), wide).reshape(ints(2, 3));
    op("Gather", detail, in -> of(in.v(4, 2), indices.apply(in)));
    for (int axis : ints(0, 1, -1, -3)) {
      op(
          "GatherV2",
          "along %d %s".formatted(axis, detail),
          in -> of(in.v(3, 4, 3), indices.apply(in), in.index(axis, wide)));
    }
    op("GatherV2", "of a scalar " + detail, in -> of(in.v(2, 3), in.index(1, wide), 1));
    for (int[] batchAndAxis : new int[][] {{1, 1}, {1, -1}, {-1, 2}, {2, 2}}) {
      op(
          "GatherV2",
          Arrays.toString(batchAndAxis) + " " + detail,
          in ->
              of(
                  in.v(2, 3, 4),
                  indices.apply(in),
                  batchAndAxis[1],
                  attr("batch_dims", batchAndAxis[0])));
    }
    op(
        "ResourceGather",
        detail,
        in -> of(in.handle(4, 2), indices.apply(in), attr("dtype", in.type)));
    op(
        "ResourceGather",
        "in batches " + detail,
        in ->
            of(
                in.handle(2, 3, 2),
                indices.apply(in),
                attr("dtype", in.type),
                attr("batch_dims", 1)));
    op("GatherNd", detail, in -> of(in.v(3, 2, 2), places(in, wide)));
    op("GatherNd", "of one element " + detail, in -> of(in.v(3, 2), in.index(ints(2, 1), wide)));
    op(
        "ResourceGatherNd",
        detail,
        in -> of(in.handle(3, 2, 2), places(in, wide), attr("dtype", in.type)));
    op(
        "TopKV2",
        detail,
        in ->
            of(in.v(2, 2, 4), 2, attr("index_type", wide ? DataType.DT_INT64 : DataType.DT_INT32)));
    op("TopKV2", "of a vector " + detail, in -> of(in.v(4), in.index(3, wide)));
  }

  private void scatters(boolean wide) {
    String detail = wide ? "by longs" : "";
    op("ScatterNd", detail, in -> of(places(in, wide), in.v(3, 2), in.index(ints(3, 2, 2), wide)));
    for (String type :
        List.of(
            "TensorScatterUpdate",
            "TensorScatterAdd",
            "TensorScatterSub",
            "TensorScatterMax",
            "TensorScatterMin",
            "ScatterNdNonAliasingAdd")) {
      op(type, detail, in -> of(in.v(3, 2, 2).op("DeepCopy"), places(in, wide), in.v(3, 2)));
    }
    op(
        "TensorStridedSliceUpdate",
        detail,
        in ->
            of(
                in.v(4, 2),
                in.index(ints(1), wide),
                in.index(ints(0), wide),
                in.index(ints(2), wide),
                in.v(2, 2),
                attr("end_mask", 1)));
  }

  /** Returns three places in a matrix of 3 by 2, two of which are the same. */
  private static Term places(Inputs in, boolean wide) {
    return in.index(ints(2, 1, 0, 0, 2, 1), wide).reshape(ints(3, 2));
  }

  private void sparse() {
    Function<Inputs, Term> places = in -> in.rows(2, 0, 1, 0, 2, 2, 0).int64();
    Function<Inputs, Term> shape = in -> in.index(ints(3, 4), true);
    for (boolean first : both()) {
      for (boolean second : both()) {
        Attribute[] adjoints = {attr("adjoint_a", first), attr("adjoint_b", second)};
        long inner = first ? 3 : 4;
        long[] dense = second ? new long[] {2, inner} : new long[] {inner, 2};
        op(
            "SparseTensorDenseMatMul",
            first + " " + second,
            in -> of(places.apply(in), in.v(3), shape.apply(in), in.v(dense), adjoints));
        op(
            "SparseTensorDenseMatMul",
            "complex " + first + " " + second,
            in ->
                of(places.apply(in), in.complex(3), shape.apply(in), in.complex(dense), adjoints));
      }
    }
    op(
        "SparseTensorDenseAdd",
        "",
        in -> of(places.apply(in), in.v(3), shape.apply(in), in.v(3, 4)));
    op("SparseToDense", "", in -> of(places.apply(in), shape.apply(in), in.v(3), in.v()));
    through(
        "SparseReorder",
        "",
        in ->
            in.rows(2, 2, 0, 0, 2, 0, 1)
                .int64()
                .op("SparseReorder", in.v(3), shape.apply(in))
                .output(1));
    through(
        "SparseFillEmptyRows",
        "",
        in ->
            places.apply(in).op("SparseFillEmptyRows", in.v(3), shape.apply(in), in.v()).output(1));
    Function<Inputs, List<?>> splits = in -> of(in.index(ints(0, 3, 3, 4), true));
    Attribute bySplits =
        new Attribute(
            "row_partition_types",
            AttrValue.newBuilder()
                .setList(
                    AttrValue.ListValue.newBuilder().addS(attr("", "ROW_SPLITS").value().getS()))
                .build());
    op(
        "RaggedTensorToTensor",
        "",
        in -> of(in.index(ints(-1, 2, 2), true), in.v(4, 2), in.v(), splits.apply(in), bySplits));
    through(
        "RaggedGather",
        "",
        in ->
            in.op(
                    "RaggedGather",
                    splits.apply(in),
                    in.v(4, 2),
                    ints(2, 0, 0),
                    attr("OUTPUT_RAGGED_RANK", 1))
                .output(1));
  }
}

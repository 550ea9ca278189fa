package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;
import java.util.function.Function;
import org.tensorflow.proto.DataType;

/** Reshaping, joining, cutting, padding, repeating and reordering. */
final class ShapeCases extends Cases {
  ShapeCases() {
    both().forEach(this::withIndices);
    op("Squeeze", "", in -> of(in.v(1, 2, 1, 3), list("squeeze_dims", -2)));
    op("Pack", "", in -> of(of(in.v(2, 3), in.v(2, 3)), attr("axis", -2)));
    op("Pack", "of one scalar", in -> of(of(in.v())));
    through(
        "Unpack",
        "",
        in -> in.outputs(in.v(2, 3).op("Unpack", attr("num", 3), attr("axis", -1)), 2, 0));
    op("Concat", "", in -> of(1, of(in.v(2, 1), in.v(2, 3))));
    through(
        "Split", "", in -> in.outputs(in.op("Split", -1, in.v(2, 6), attr("num_split", 3)), 2, 0));
    op("Split", "into one", in -> of(0, in.v(2), attr("num_split", 1)));
    op("Reverse", "", in -> of(in.v(2, 3), in.constant(0, 1).isAbove(0)));
    op("ConjugateTranspose", "", in -> of(in.complex(2, 3, 2), ints(1, 2, 0)));
    op("SpaceToDepth", "", in -> of(in.v(1, 4, 2, 2), attr("block_size", 2)));
    op("DepthToSpace", "", in -> of(in.v(1, 2, 1, 8), attr("block_size", 2)));
    op("Range", "", in -> of(in.v().mul(0.1), in.scalar(3.5), in.v().mul(0.01).add(1)));
  }

  private void withIndices(boolean wide) {
    String detail = wide ? "by longs" : "";
    DataType index = wide ? DataType.DT_INT64 : DataType.DT_INT32;
    op("Reshape", detail, in -> of(in.v(2, 3), in.index(ints(3, -1), wide)));
    op("ExpandDims", detail, in -> of(in.v(2, 3), in.index(-2, wide)));
    op(
        "ConcatV2",
        detail,
        in -> of(of(in.v(2, 1), in.v(2, 3), in.v(2, 2)), in.index(wide ? 1 : -1, wide)));
    through(
        "SplitV",
        detail,
        in ->
            in.outputs(
                in.v(2, 6).op("SplitV", in.index(ints(1, -1, 2), wide), -1, attr("num_split", 3)),
                1,
                0));
    op(
        "Slice",
        detail,
        in -> of(in.v(3, 4), in.index(ints(1, 1), wide), in.index(ints(-1, 2), wide)));
    op(
        "StridedSlice",
        detail,
        in ->
            of(
                in.v(3, 5),
                in.index(ints(0, -1), wide),
                in.index(ints(2, 0), wide),
                in.index(ints(1, -2), wide)));
    op(
        "StridedSlice",
        "with masks " + detail,
        in ->
            of(
                in.v(3, 2, 4),
                in.index(ints(1, 0, 0, 1), wide),
                in.index(ints(2, 0, 0, 0), wide),
                in.index(ints(1, 1, 1, 2), wide),
                attr("shrink_axis_mask", 1),
                attr("new_axis_mask", 2),
                attr("ellipsis_mask", 4),
                attr("end_mask", 8)));
    Function<Inputs, Term> paddings = in -> in.rows(2, 1, 0, 2, 1).cast(index);
    op("Pad", detail, in -> of(in.v(2, 3), paddings.apply(in)));
    op("PadV2", detail, in -> of(in.v(2, 3), paddings.apply(in), in.v()));
    for (String mode : List.of("REFLECT", "SYMMETRIC")) {
      op(
          "MirrorPad",
          mode + " " + detail,
          in -> of(in.v(2, 3), paddings.apply(in), attr("mode", mode)));
      op(
          "MirrorPadGrad",
          mode + " " + detail,
          in -> of(in.v(3, 6), paddings.apply(in), attr("mode", mode)));
    }
    op("BroadcastTo", detail, in -> of(in.v(2, 1), in.index(ints(2, 2, 3), wide)));
    op("Fill", detail, in -> of(in.index(ints(2, 3), wide), in.v()));
    op("Tile", detail, in -> of(in.v(2, 1, 3), in.index(ints(2, 3, 1), wide)));
    op("Transpose", detail, in -> of(in.v(2, 3, 4), in.index(ints(1, 2, 0), wide)));
    op("ReverseV2", detail, in -> of(in.v(2, 3, 2), in.index(ints(-2, 0), wide)));
    op(
        "ReverseSequence",
        detail,
        in -> of(in.v(4, 2), in.index(ints(3, 2), wide), attr("seq_dim", 0), attr("batch_dim", 1)));
    op(
        "Roll",
        detail,
        in -> of(in.v(3, 4), in.index(ints(1, -5), wide), in.index(ints(0, -1), wide)));
    Function<Inputs, Term> margins = in -> in.rows(2, 1, 0, 1, 1).cast(index);
    op(
        "SpaceToBatch",
        detail,
        in -> of(in.v(1, 3, 2, 2), margins.apply(in), attr("block_size", 2)));
    op(
        "BatchToSpace",
        detail,
        in -> of(in.v(4, 2, 2, 1), margins.apply(in), attr("block_size", 2)));
    op(
        "SpaceToBatchND",
        detail,
        in -> of(in.v(2, 3, 4), in.index(ints(2, 3), wide), margins.apply(in)));
    op(
        "BatchToSpaceND",
        detail,
        in -> of(in.v(6, 2, 2), in.index(ints(2, 3), wide), margins.apply(in)));
  }
}

package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;

/** The ops that reshape, join, cut, pad, repeat or reorder tensors. */
final class ShapeRules {
  private ShapeRules() {}

  static void enter(RuleTable table) {
    table.of("Reshape", "ExpandDims", "Squeeze").by(b -> b.dy().shapedLike(b.x()));
    enterJoins(table);
    enterCuts(table);
    enterRepeats(table);
    enterPermutations(table);
  }

  /** Makes the matrix that {@code Pad} takes. */
  static Term paddings(Term before, Term after) {
    return before.terms().op("Pack", List.of(before, after), attr("axis", 1));
  }

  /** Cuts what was padded out of a tensor again. */
  static Term unpad(Term padded, Term paddings, Term original) {
    Term before = paddings.int32().op("Unpack", attr("num", 2), attr("axis", 1));
    return padded.op("Slice", before, original.shape());
  }

  private static void enterJoins(RuleTable table) {
    table
        .of("Pack")
        .byAnyInput(
            b -> b.alike("Unpack", b.dy(), attr("num", b.op().numInputs())).output(b.wanted()));
    table.of("Unpack").fromEveryOutput().by(b -> b.alike("Pack", b.everyDy()));
    table.of("ConcatV2").byAnyInput(b -> piece(b, 0, b.x(b.op().numInputs() - 1)));
    table.of("Concat").byAnyInput(b -> piece(b, 1, b.x()));
    table.of("Split").fromEveryOutput().byInput(1, b -> joined(b, b.x()));
    table.of("SplitV").fromEveryOutput().by(b -> joined(b, b.x(2)));
  }

  private static void enterCuts(RuleTable table) {
    table
        .of("Slice")
        .by(b -> {
          Term before = b.x(1).int32();
          return b.dy().op("Pad", paddings(before, b.x().shape().sub(before).sub(b.y().shape())));
        });
    table
        .of("StridedSlice")
        .by(b ->
            b.alike(
                "StridedSliceGrad",
                b.x().shape().cast(b.x(1).type()),
                b.x(1),
                b.x(2),
                b.x(3),
                b.dy()));
    table
        .of("Pad", "PadV2")
        .by(b -> unpad(b.dy(), b.x(1), b.x()))
        .byInput(2, b -> b.x().zeros().op("PadV2", b.x(1), b.x().scalar(1)).mul(b.dy()).sumAll());
    table.of("MirrorPad").by(b -> b.alike("MirrorPadGrad", b.dy(), b.x(1)));
    table.of("MirrorPadGrad").by(b -> b.alike("MirrorPad", b.dy(), b.x(1)));
  }

  private static void enterRepeats(RuleTable table) {
    table.of("BroadcastTo").by(b -> Broadcasting.undo(b.dy(), b.x()));
    table.of("Fill").byInput(1, b -> b.dy().sumAll().shapedLike(b.own()));
    table
        .of("Tile")
        .by(b -> {
          Term copiesAndLengths = paddings(b.x(1).int32(), b.x().shape()).flat();
          return b.dy().reshape(copiesAndLengths).sum(b.x().rank().range().mul(2));
        });
    table
        .of("Range")
        .by(b -> b.dy().sumAll())
        .byInput(2, b -> b.dy().mul(b.dy().places().cast(b.dy().type())).sumAll())
        .stopsAt((op, input) -> input == 1);
  }

  private static void enterPermutations(RuleTable table) {
    table
        .of("Transpose", "ConjugateTranspose")
        .by(b -> {
          Term order = b.x(1).int32().mod(b.x().rank().max(1));
          return b.dy().op(b.op().type(), order.op("InvertPermutation"));
        });
    table
        .of("Reverse", "ReverseV2", "ReverseSequence")
        .by(b -> b.alike(b.op().type(), b.dy(), b.x(1)));
    table.of("Roll").by(b -> b.dy().op("Roll", b.x(1).neg(), b.x(2)));
    table.of("SpaceToDepth").by(b -> b.alike("DepthToSpace", b.dy()));
    table.of("DepthToSpace").by(b -> b.alike("SpaceToDepth", b.dy()));
    table.of("SpaceToBatch").by(b -> b.alike("BatchToSpace", b.dy(), b.x(1)));
    table.of("BatchToSpace").by(b -> b.alike("SpaceToBatch", b.dy(), b.x(1)));
    table.of("SpaceToBatchND").by(b -> b.dy().op("BatchToSpaceND", b.x(1), b.x(2)));
    table.of("BatchToSpaceND").by(b -> b.dy().op("SpaceToBatchND", b.x(1), b.x(2)));
  }

  /** Splits the gradient of a concatenation, whose parts start at the given input. */
  private static Term piece(Backward b, int first, Term axis) {
    int count = b.op().numInputs() - 1;
    Term lengths =
        b.terms()
            .op("Pack", b.inputs(first, first + count).stream().map(x -> x.length(axis)).toList());
    Term scalarAxis = axis.knownRank() == 0 ? axis : axis.reshape(new int[0]);
    return b.dy()
        .op("SplitV", lengths, scalarAxis.int32(), attr("num_split", count))
        .output(b.wanted() - first);
  }

  private static Term joined(Backward b, Term axis) {
    return b.op().numOutputs() == 1 ? b.dy() : b.terms().op("ConcatV2", b.everyDy(), axis);
  }
}

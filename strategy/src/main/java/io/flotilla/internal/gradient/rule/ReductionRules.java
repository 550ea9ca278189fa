package io.flotilla.internal.gradient.rule;

import org.tensorflow.proto.DataType;

/** The reductions along axes and in segments. */
final class ReductionRules {
  private ReductionRules() {}

  static void enter(RuleTable table) {
    table.of("Sum").by(b -> everywhere(b, b.dy()));
    table.of("Mean").by(b -> everywhere(b, share(b)));
    table.of("Max", "Min").by(b -> extreme(b, new Groups.AlongAxes(b)));
    table.of("Prod").by(b -> product(b, new Groups.AlongAxes(b)));
    table
        .of("EuclideanNorm")
        .by(b ->
            b.x().mul(new Groups.AlongAxes(b).spread(b.dy().real().cast(b.y().type()).div(b.y()))));
    table.of("L2Loss").by(b -> b.x().mul(b.dy()));

    table.of("SegmentSum", "UnsortedSegmentSum").by(b -> new Groups.InSegments(b).spread(b.dy()));
    table.of("SegmentMean").by(b -> segmentMean(b, new Groups.InSegments(b)));
    table
        .of("SegmentMax", "SegmentMin", "UnsortedSegmentMax", "UnsortedSegmentMin")
        .by(b -> extreme(b, new Groups.InSegments(b)));
    table.of("SegmentProd", "UnsortedSegmentProd").by(b -> product(b, new Groups.InSegments(b)));
  }

  private static Term everywhere(Backward b, Term byGroup) {
    Term spread = new Groups.AlongAxes(b).spread(byGroup);
    Term shape = b.x().shape();
    return b.y().knownRank() == 0 ? shape.op("Fill", spread) : spread.op("BroadcastTo", shape);
  }

  /** Divides in float32 at least, since a type of 16 bits cannot hold most counts. */
  private static Term share(Backward b) {
    DataType type = b.dy().type();
    DataType wide =
        type == DataType.DT_HALF || type == DataType.DT_BFLOAT16 ? DataType.DT_FLOAT : type;
    Term count = b.x().size().floorDiv(b.y().size().max(1));
    return b.dy().cast(wide).div(count.cast(wide)).cast(type);
  }

  private static Term segmentMean(Backward b, Groups groups) {
    return groups.spread(b.dy().div(groups.reduce("Sum", b.x().ones())));
  }

  /** Elements that tie share the gradient equally. */
  private static Term extreme(Backward b, Groups groups) {
    Term chosen = b.x().isEqualTo(groups.spread(b.y())).cast(b.x().type());
    return chosen.mul(groups.spread(b.dy().div(groups.reduce("Sum", chosen))));
  }

  /** Finds the product of the others in an element's group, without dividing by zero. */
  private static Term product(Backward b, Groups groups) {
    Term isZero = b.x().isEqualTo(0);
    Term nonZero = b.x().unless(isZero, 1);
    Term ownZero = isZero.int32();
    Term otherZeros = groups.spread(groups.reduce("Sum", ownZero)).sub(ownZero);
    Term others = groups.spread(groups.reduce("Prod", nonZero)).div(nonZero);
    return groups.spread(b.dy()).mul(others.where(otherZeros.isEqualTo(0), 0).conj());
  }
}

package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;

import java.util.List;

/** Reductions along axes and in segments, and scans. */
final class ReductionCases extends Cases {
  ReductionCases() {
    for (String type : List.of("Sum", "Mean", "Max", "Min", "Prod", "EuclideanNorm")) {
      op(type, "of one axis", in -> of(in.v(2, 3, 2), 1));
      op(type, "of a long axis", in -> of(in.v(2, 3), in.index(-1, true)));
      op(type, "of a list of one", in -> of(in.v(2, 3), ints(-2)));
      op(type, "of two", in -> of(in.v(2, 3, 2, 2), in.index(ints(-1, 1), true)));
      op(type, "of all", in -> of(in.v(2, 3), ints(0, 1)));
      op(type, "kept", in -> of(in.v(2, 3, 2), ints(0, -1), attr("keep_dims", true)));
      if (!type.equals("EuclideanNorm")) {
        op(type, "of none", in -> of(in.v(2, 3), ints()));
        op(type, "of a scalar", in -> of(in.v(), ints()));
      }
    }
    for (String type : List.of("Sum", "Mean", "Prod", "EuclideanNorm")) {
      op(type, "complex", in -> of(in.complex(2, 3), 1));
    }
    op("Prod", "with zeros", in -> of(in.at(0, 2, 3, 0, 0, 5, 1, 2, 3).reshape(ints(3, 3)), 1));
    op("L2Loss", "", in -> of(in.v(2, 3)));
    segments();
    scans();
  }

  private void segments() {
    for (boolean wide : both()) {
      for (String kind : List.of("Sum", "Mean", "Max", "Min", "Prod")) {
        op(
            "Segment" + kind,
            "long: " + wide,
            in -> of(in.v(4, 2), in.index(ints(0, 0, 0, 2), wide)));
      }
      for (String kind : List.of("Sum", "Max", "Min", "Prod")) {
        op(
            "UnsortedSegment" + kind,
            "long: " + wide,
            in ->
                of(
                    in.v(2, 3, 2),
                    in.index(ints(1, -1, 0, 1, -3, 1), wide).reshape(ints(2, 3)),
                    in.index(2, wide)));
      }
      for (String kind : List.of("Sum", "Mean", "SqrtN")) {
        op(
            "SparseSegment" + kind,
            "long: " + wide,
            in ->
                of(
                    in.v(4, 2, 2),
                    in.index(ints(3, 0, 3, 1), wide),
                    in.index(ints(0, 0, 0, 2), wide)));
        op(
            "SparseSegment" + kind + "WithNumSegments",
            "long: " + wide,
            in -> of(in.v(4), in.index(ints(3, 0, 3), wide), ints(0, 0, 1), 3));
      }
    }
  }

  private void scans() {
    for (boolean exclusive : both()) {
      for (boolean reverse : both()) {
        String detail = "exclusive: %s, reverse: %s".formatted(exclusive, reverse);
        Attribute[] way = {attr("exclusive", exclusive), attr("reverse", reverse)};
        op("Cumsum", detail, in -> of(in.v(2, 3), in.index(-1, reverse), way));
        op("Cumprod", detail, in -> of(in.v(3, 2), in.index(-2, reverse), way));
        op("Cumprod", "with zeros, " + detail, in -> of(in.at(2, 0, 3, 0, 5, 7), 0, way));
        through(
            "CumulativeLogsumexp",
            detail,
            in -> in.v(2, 4).op("CumulativeLogsumexp", in.index(-1, reverse), way).max(-9));
      }
    }
    op("Cumprod", "complex", in -> of(in.complex(4), 0));
  }
}

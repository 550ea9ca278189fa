package io.flotilla.internal.gradient.rule;

import java.util.List;

/**
 * The groups of elements that a reduction makes one element each of: along axes, or in segments.
 */
interface Groups {
  /**
   * Reduces a tensor of the input's shape to one of the output's.
   *
   * @param kind {@code Sum} or {@code Prod}
   */
  Term reduce(String kind, Term elements);

  /** Gives each element the value of its group. The result may still need to be broadcast. */
  Term spread(Term byGroup);

  /** The groups of an op whose second input lists axes. */
  record AlongAxes(Backward b) implements Groups {
    @Override
    public Term reduce(String kind, Term elements) {
      return b.alike(kind, elements, b.x(1));
    }

    @Override
    public Term spread(Term byGroup) {
      Term axes = b.x(1);
      if (b.flag("keep_dims") || b.y().knownRank() == 0) {
        return byGroup;
      }
      if (axes.tensor().shape().size() == 1) {
        return byGroup.expand(axes.knownRank() == 0 ? axes : axes.reshape(new int[0]));
      }
      Term rank = b.x().rank();
      Term reduced = axes.int32().flat().mod(rank.max(1));
      return byGroup.reshape(
          b.terms()
              .op(
                  "DynamicStitch",
                  List.of(rank.range(), reduced),
                  List.of(b.x().shape(), reduced.ones())));
    }
  }

  /** The groups of an op whose second input gives each row a segment, or none if it is negative. */
  record InSegments(Backward b) implements Groups {
    @Override
    public Term reduce(String kind, Term elements) {
      return elements.op("UnsortedSegment" + kind, b.x(1), b.y().length(0));
    }

    @Override
    public Term spread(Term byGroup) {
      Terms terms = b.terms();
      if (!b.op().type().startsWith("Unsorted")) {
        return byGroup.gather(b.x(1));
      }
      Term zeros = terms.join(new int[] {1}, byGroup.shape().from(1)).op("Fill", byGroup.scalar(0));
      return terms.join(zeros, byGroup).gather(b.x(1).int64().max(-1).add(1));
    }
  }
}

package io.flotilla.internal.gradient.rule;

import java.util.stream.IntStream;

/** Sums a gradient over the axes along which an input was broadcast. */
final class Broadcasting {
  private Broadcasting() {}

  /** Works for any shapes, at the cost of a few small ops. */
  static Term undo(Term gradient, Term input) {
    return input.knownRank() == 0
        ? gradient.sumAll()
        : undoTo(gradient, input.shape()).shapedLike(input);
  }

  /** Adds fewer ops, or none, where the static shapes show how the two inputs were broadcast. */
  static Term undo(Term gradient, Term input, Term other) {
    return undo(gradient, input, other, 0);
  }

  /** Does so for inputs whose last axes, such as those of a matrix, are not broadcast. */
  static Term undo(Term gradient, Term input, Term other, int fixedAxes) {
    int rank = input.knownRank();
    int otherRank = other.knownRank();
    if (input.equals(other) || otherRank == fixedAxes) {
      return gradient;
    }
    if (rank < 0 || otherRank < 0) {
      return undo(gradient, input);
    }
    for (int axis = -1 - fixedAxes; axis >= -Math.min(rank, otherRank); axis--) {
      long length = input.knownLength(axis);
      if (length == 1 || (length < 0 && other.knownLength(axis) != 1)) {
        return undo(gradient, input);
      }
    }
    return otherRank > rank
        ? gradient.sum(IntStream.range(0, otherRank - rank).toArray())
        : gradient;
  }

  /** Returns the right elements in the right order, which must still be given their shape. */
  static Term undoTo(Term gradient, Term shape) {
    return gradient.sum(shape.op("BroadcastGradientArgs", gradient.shape()));
  }
}

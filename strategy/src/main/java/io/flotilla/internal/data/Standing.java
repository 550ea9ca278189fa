package io.flotilla.internal.data;

/**
 * What a trainer has made of the epochs so far.
 *
 * @param reviewed the epochs that were over when it last took stock
 * @param bestEpoch those that were over when it saw the best figure
 * @param best that figure, with the sign by which less is better
 * @param monitor a hash of the figure's name and sign, or zero if it has seen none
 */
public record Standing(int reviewed, int bestEpoch, double best, long monitor) {
  /** Returns the same best model, once more epochs have been reviewed. */
  public Standing reviewedAfter(int epochs) {
    return new Standing(epochs, bestEpoch, best, monitor);
  }
}

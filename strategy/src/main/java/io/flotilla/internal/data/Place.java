package io.flotilla.internal.data;

/**
 * How far a job has read its examples. It does not depend on the number of workers.
 *
 * @param batches those that a worker has been dealt since the job began
 * @param epoch the epochs that are over
 * @param position the examples of the current epoch that have been dealt
 * @param order a hash of that epoch's order, which means nothing while the position is zero
 */
public record Place(long batches, int epoch, int position, long order) {
  /** The place of a job that has been dealt nothing. */
  public static final Place START = new Place(0, 0, 0, 0);

  /** Returns the start of an epoch, with as many batches dealt. */
  public Place startOf(int other) {
    return new Place(batches, other, 0, 0);
  }
}

package io.flotilla.internal.data;

import static java.math.RoundingMode.CEILING;

import com.google.common.math.LongMath;

/**
 * Cuts an epoch into <i>hands</i>. A hand is the next stretch of the epoch's order, and each worker
 * takes one slice of it as its batch. So all workers have as many batches, and their number may
 * change between any two hands.
 *
 * @param fullBatches whether examples that do not fill a step's batches are left out
 * @param batchesPerStep how many batches an optimizer accumulates. An epoch ends with a step
 */
public record Dealer(
    int examples, int batchSize, boolean fullBatches, int workers, int batchesPerStep) {
  /** The positions of an epoch's order from one up to another. */
  public record Slice(int from, int to) {}

  /** Returns a place, or the start of the next epoch if it leaves nothing to deal. */
  public Place settle(Place place) {
    return place.position() > 0 && handsLeft(place) == 0 ? place.startOf(place.epoch() + 1) : place;
  }

  /** Returns the place after the next hand. */
  public Place after(Place place, long order) {
    return settle(
        new Place(place.batches() + 1, place.epoch(), place.position() + sizeOfHand(place), order));
  }

  /** Returns whether the next hand has too few examples, so that some workers read the same. */
  public boolean repeats(Place place) {
    return sizeOfHand(place) < workers;
  }

  /** Returns the slice of the next hand that goes to a worker, by its number among the workers. */
  public Slice slice(Place place, int worker) {
    int size = sizeOfHand(place);
    Slice slice =
        repeats(place) ? new Slice(worker % size, worker % size + 1) : share(size, worker, workers);
    return new Slice(place.position() + slice.from, place.position() + slice.to);
  }

  /** Returns one of some shares whose lengths differ by one at most. The first are the longer. */
  public static Slice share(int length, int index, int shares) {
    int from = index * (length / shares) + Math.min(index, length % shares);
    return new Slice(from, from + length / shares + (index < length % shares ? 1 : 0));
  }

  /** Returns how many hands the epoch still has. */
  public int handsLeft(Place place) {
    long left = (long) examples - place.position();
    if (left <= 0) {
      return 0;
    } else if (fullBatches) {
      long hands = left / fullHand();
      return (int) Math.max(0, hands - (place.batches() + hands) % batchesPerStep);
    }
    long hands = LongMath.divide(left, fullHand(), CEILING);
    hands += Math.floorMod(-(place.batches() + hands), batchesPerStep);
    // No batch may be empty. Larger ones are the lesser evil, and after them a step cut short.
    if (hands * workers > left) {
      hands = hands > batchesPerStep ? hands - batchesPerStep : Math.max(1, left / workers);
    }
    return (int) hands;
  }

  private int sizeOfHand(Place place) {
    if (fullBatches) {
      return (int) fullHand();
    }
    long left = (long) examples - place.position();
    int hands = handsLeft(place);
    // The hands of the last step are alike, because their gradients count alike.
    return (int)
        (hands <= batchesPerStep
            ? LongMath.divide(left, hands, CEILING)
            : Math.min(fullHand(), left - (hands - 1L) * workers));
  }

  private long fullHand() {
    return (long) workers * batchSize;
  }
}

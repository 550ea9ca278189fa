package io.flotilla.transport.internal.membership;

/**
 * When and from whom a newcomer gets the model.
 *
 * @param sequence the round after which the donor sends it
 */
public record Admission(int generation, long sequence, Member donor) {
  /** Returns whether the model is handed over at a barrier, and not between two steps. */
  public boolean isAtBarrier() {
    return Progress.isBarrier(sequence);
  }
}

package io.flotilla.internal.observe;

import java.util.Collection;
import java.util.List;

/** Somewhere that a {@link Recorder} sends what happens. It is told one thing at a time. */
public interface Sink {
  /** Returns whether it would use a round's drift, which costs a pass over the weights. */
  boolean wantsDrift();

  /** Takes a finished round of training. */
  void onRound(RoundRecord round);

  /**
   * Takes a new list of ranks.
   *
   * @param losses says why each worker that is newly missing is so
   */
  void onMembershipChange(int generation, List<Integer> ranks, Collection<String> losses);

  /** Takes the reason why this worker cannot go on. */
  default void onFailure(String reason) {}
}

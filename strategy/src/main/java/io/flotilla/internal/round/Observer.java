package io.flotilla.internal.round;

/** Is told how rounds went. */
public interface Observer {
  /** Returns whether anybody would read a round's drift, which costs a pass over the weights. */
  boolean wantsDrift();

  /** Reports a finished round of training. The drift is NaN if it was not measured. */
  void onRound(
      long step,
      int interval,
      long bytes,
      long waitedNs,
      long totalNs,
      int slowestRank,
      double drift);

  /** Reports for how long a round held training up, which is less than it took if it overlaps. */
  void onBlocked(long ns);

  /** Reports that the group may have changed. */
  void onRegrouped();

  /** Reports why this worker cannot go on. */
  void onFailure(String reason);
}

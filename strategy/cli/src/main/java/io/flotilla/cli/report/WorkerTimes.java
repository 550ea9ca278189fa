package io.flotilla.cli.report;

/**
 * Where one worker's time went. This is the definition of the share of communication, both in the
 * summary of {@code train} and in the report.
 *
 * <p>It counts the time from the end of the worker's first round, which pays for starting up, to
 * the end of its last. A round in which the group changed is kept apart, because no interval cures
 * that.
 */
public final class WorkerTimes {
  private double lastEndMs = Double.NaN;
  private int lastGeneration;
  private double computingMs;
  private double waitingMs;
  private double transferringMs;
  private double regroupingMs;

  /**
   * Adds a round.
   *
   * @param blockedMs for how long rounds have held training up since the round before
   * @param waitMs the part of the round in which no data moved
   * @param transferMs the rest of it. With overlap the two come to more than held training up.
   */
  public void addRound(
      double endMs, int generation, double blockedMs, double waitMs, double transferMs) {
    if (!Double.isNaN(lastEndMs)) {
      computingMs += endMs - lastEndMs - blockedMs;
      if (generation != lastGeneration) {
        regroupingMs += blockedMs;
      } else if (waitMs + transferMs > 0) {
        waitingMs += blockedMs * waitMs / (waitMs + transferMs);
        transferringMs += blockedMs * transferMs / (waitMs + transferMs);
      }
    }
    lastEndMs = endMs;
    lastGeneration = generation;
  }

  /** Returns the part of the time in which rounds held training up, or 0 before a second round. */
  public double communicationShare() {
    return totalMs() > 0 ? (waitingMs + transferringMs) / totalMs() : 0;
  }

  /** Notes that the worker has been started again, so that its next round is a first one. */
  void restart() {
    lastEndMs = Double.NaN;
  }

  /** Returns the time between rounds, which includes any testing and saving. */
  double computingMs() {
    return computingMs;
  }

  double waitingMs() {
    return waitingMs;
  }

  double transferringMs() {
    return transferringMs;
  }

  double regroupingMs() {
    return regroupingMs;
  }

  double totalMs() {
    return computingMs + waitingMs + transferringMs;
  }
}

package io.flotilla.samples.train;

import io.flotilla.Round;
import io.flotilla.Snapshot;
import io.flotilla.cli.report.WorkerTimes;
import java.time.Duration;

/**
 * Works out the report's share of communication without a log. It looks at snapshots, because a
 * listener would make every round measure its drift.
 */
final class RoundTimer {
  private final WorkerTimes times = new WorkerTimes();
  private long rounds;
  private Duration blocked = Duration.ZERO;

  /** Takes the snapshot after a step. */
  void update(Snapshot now) {
    if (now.rounds() > rounds) {
      Round round = now.lastRound().orElseThrow();
      times.addRound(
          System.nanoTime() / 1e6,
          round.generation(),
          millis(now.communicationTime().minus(blocked)),
          millis(round.waitTime()),
          millis(round.transferTime()));
      rounds = now.rounds();
      blocked = now.communicationTime();
    }
  }

  double communicationShare() {
    return times.communicationShare();
  }

  private static double millis(Duration time) {
    return time.toNanos() / 1e6;
  }
}

package io.flotilla;

import java.time.Duration;
import java.util.Map;
import java.util.Optional;

/**
 * A worker's totals at one moment, from {@link Worker#snapshot}. They begin at zero when the worker
 * joins, and a checkpoint does not carry them.
 *
 * <pre>{@code
 * Snapshot totals = worker.snapshot();
 * System.out.println(totals.rounds() + " rounds took " + totals.communicationTime());
 * totals.departures().forEach((rank, why) -> System.out.println("Lost " + rank + ": " + why));
 * }</pre>
 *
 * <p>Any thread may take one, also while training runs, and it does not change afterwards. Taking
 * it involves no other worker. Flotilla implements this interface, and may add methods to it.
 */
public interface Snapshot {
  /**
   * Returns the number of rounds of training. The start and {@code synchronize} are not counted.
   */
  long rounds();

  /**
   * Returns all the bytes of state sent: in rounds, at the first step and in {@code synchronize}.
   * Headers and retransmits are left out.
   */
  long bytesSent();

  /** Returns those of {@link #bytesSent} that went to workers with another address. */
  default long bytesSentToOtherHosts() {
    return bytesSent();
  }

  /** Returns for how long rounds have held training up, waiting included. */
  Duration communicationTime();

  /** Returns the last round, if there has been one. */
  Optional<Round> lastRound();

  /**
   * Returns the ranks that the last round or {@code synchronize} went without, because they had
   * died or left early, each with the reason. Their data has not been trained on since.
   */
  default Map<Integer, String> departures() {
    return Map.of();
  }
}

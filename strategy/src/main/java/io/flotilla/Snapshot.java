package io.flotilla;

import java.time.Duration;
import java.util.Map;
import java.util.Optional;

/** A worker's totals at one moment. Flotilla implements this, and may add methods to it. */
public interface Snapshot {
  /**
   * Returns the number of rounds of training. The start and {@code synchronize} are not counted.
   */
  long rounds();

  /** Returns all the bytes of state sent, without headers and retransmits. */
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

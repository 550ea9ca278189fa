package io.flotilla.internal.observe;

/** A worker's totals for JMX. All are plain numbers, which an exporter takes with no rules. */
public interface WorkerMXBean {
  /** Returns the number of rounds of training. */
  long getRounds();

  /** Returns all the bytes of state sent. */
  long getBytesSent();

  /** Returns those that went to other hosts. */
  long getBytesSentToOtherHosts();

  /** Returns for how long rounds have held training up. */
  double getCommunicationSeconds();

  /** Returns the step of the last round, or 0 before the first. */
  long getLastRoundStep();

  /** Returns the number of workers in the group now. */
  int getWorkers();

  /** Returns the number of ranks that the last round went without. */
  int getDepartures();
}

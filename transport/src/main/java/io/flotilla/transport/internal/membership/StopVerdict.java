package io.flotilla.transport.internal.membership;

/** What a worker does after a step, given the votes to stop that it knows of. */
public enum StopVerdict {
  GO_ON,
  /** It has reached the largest vote so far, but not all workers have voted. */
  WAIT,
  STOP
}

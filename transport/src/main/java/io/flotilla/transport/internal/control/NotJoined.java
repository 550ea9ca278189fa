package io.flotilla.transport.internal.control;

import java.io.IOException;

/** The group did not form, or did not take this worker in. */
public final class NotJoined extends IOException {
  private static final long serialVersionUID = 1;

  private final int rank;

  NotJoined(int rank, String reason) {
    super(reason);
    this.rank = rank;
  }

  /** Returns the rank that is missing, or that was turned away. */
  public int rank() {
    return rank;
  }
}

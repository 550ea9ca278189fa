package io.flotilla.internal.lifecycle;

import org.tensorflow.Session;

/** The training loop of one optimizer or step, as far as stopping it goes. */
public final class Loop {
  private final Stopping stopping;
  private volatile String name = "";
  private volatile boolean stopRequested;

  /** Makes a loop of the worker that the given object stops. */
  public Loop(Stopping stopping) {
    this.stopping = stopping;
  }

  /** Gives it the name by which the other workers know it. */
  public void setName(String name) {
    this.name = name;
  }

  /** Asks all workers to stop it at one step. */
  public void requestStop() {
    stopRequested = true;
    stopping.request(name);
  }

  /** Returns whether it ends after so many steps of a session. */
  public boolean shouldStop(Session session, long stepsDone) {
    return stopping.shouldStop(name, stepsDone, stopRequested);
  }

  /** Is told of every session that the program hands to the optimizer. */
  public void onSession(Session session) {}
}

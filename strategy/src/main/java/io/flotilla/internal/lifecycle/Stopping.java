package io.flotilla.internal.lifecycle;

import com.google.common.collect.MapMaker;
import io.flotilla.internal.peers.Peers;
import java.time.Duration;
import java.util.Collections;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Session;

/** Ends a worker's training loops in good order, when the program or a signal asks for that. */
public final class Stopping {
  /** A signal's stop is requested under this name. No loop has it, and it stops them all. */
  private static final String EVERY_LOOP = "*";

  private enum Standing {
    IN_THE_JOB,
    /** It has had a signal, and drops out when its loop next asks, since the job can spare it. */
    SPARED,
    GONE_ALONE
  }

  private final Peers peers;
  private final Set<Loop> loops = Collections.newSetFromMap(new MapMaker().weakKeys().makeMap());
  private volatile @Nullable Duration limit;
  private volatile Standing standing = Standing.IN_THE_JOB;
  private volatile Thread loopThread = Thread.currentThread();

  /** Stops the loops of the worker that has these peers. */
  public Stopping(Peers peers) {
    this.peers = peers;
  }

  /** Makes a signal stop the loops, and gives the program so long to end after it. */
  public void enable(Duration limit) {
    this.limit = limit;
  }

  /** Returns whether a signal stops the loops. */
  public boolean isEnabled() {
    return limit != null;
  }

  /** Returns whether any worker is known to have had a signal that stops them all. */
  public boolean isSignalled() {
    return peers.isStopRequested(EVERY_LOOP);
  }

  /** Returns whether this worker has stopped for a signal, while the job goes on without it. */
  public boolean hasGoneAlone() {
    return standing == Standing.GONE_ALONE;
  }

  /** Counts a session that all workers synchronize, also on one that has had no step to take. */
  public void onSynchronize(Session session) {
    loops.forEach(loop -> loop.number(session));
  }

  /** Returns whether any worker is known to have asked to stop a loop that a session has begun. */
  public boolean isRequestedIn(Session session) {
    return loops.stream()
        .flatMap(loop -> loop.loopOf(session).stream())
        .anyMatch(peers::isStopRequested);
  }

  /** Leaves a session's stops behind. Every worker must do so at the same point of its program. */
  public void beginAnew(Session session) {
    loops.forEach(loop -> loop.beginAnew(session));
  }

  void add(Loop loop) {
    loops.add(loop);
  }

  /** Asks all workers to stop a loop at one step. */
  void request(String loop) {
    peers.requestStop(loop);
  }

  /** Returns whether a loop ends after so many steps. */
  boolean shouldStop(String loop, long stepsDone) {
    loopThread = Thread.currentThread();
    if (standing != Standing.IN_THE_JOB) {
      // The others regroup now, and do not wait until this worker has saved.
      peers.goAlone();
      standing = Standing.GONE_ALONE;
      return true;
    }
    if (peers.isStopRequested(EVERY_LOOP)) {
      request(loop);
    }
    return peers.shouldStop(loop, stepsDone);
  }

  /** Returns how long the program gets after a signal, or null if signals are not handled. */
  @Nullable Duration limit() {
    return limit;
  }

  /** Returns the thread that last asked whether to stop. */
  Thread loopThread() {
    return loopThread;
  }

  void onSignal() {
    if (peers.offerToGoAlone()) {
      standing = Standing.SPARED;
    } else {
      request(EVERY_LOOP);
    }
  }
}

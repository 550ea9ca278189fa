package io.flotilla.internal.lifecycle;

import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.internal.group.Group;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/** Ends a worker's training loops in good order, when the program or a signal asks for that. */
public final class Stopping {
  /** The signals that end a whole job reach all of its workers within this time. */
  private static final Duration SPREAD = Duration.ofMillis(500);

  private final @Nullable Group group;
  private final boolean elastic;
  private volatile @Nullable Duration limit;
  private volatile boolean signalled;
  private volatile boolean goesAlone;
  private volatile boolean hasGone;
  private volatile @Nullable String lastLoop;
  private volatile Thread loopThread = Thread.currentThread();

  /** The group is null for a worker that is alone. */
  public Stopping(@Nullable Group group, boolean elastic) {
    this.group = group;
    this.elastic = elastic;
  }

  /** Makes a signal stop the loops, and gives the program so long to end after it. */
  public void enable(Duration limit) {
    this.limit = limit;
  }

  /** Asks all workers to stop a loop at one step. */
  public void request(String loop) {
    if (group != null) {
      group.announcements().requestStop(loop);
    }
  }

  /**
   * Returns whether a loop ends after so many steps.
   *
   * @param requested whether this worker's program has asked for that
   */
  public boolean shouldStop(String loop, long stepsDone, boolean requested) {
    lastLoop = loop;
    loopThread = Thread.currentThread();
    if (group == null) {
      return requested || signalled;
    } else if (goesAlone) {
      // The others regroup now, and do not wait until this worker has saved.
      group.fail("it was pre-empted");
      hasGone = true;
      return true;
    } else if (signalled) {
      request(loop);
    }
    return group.announcements().shouldStop(loop, stepsDone);
  }

  /** Returns whether this worker has stopped for a signal, while the job goes on without it. */
  public boolean hasGoneAlone() {
    return hasGone;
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
    if (group != null && elastic) {
      group.announcements().preempted();
      Uninterruptibles.sleepUninterruptibly(SPREAD);
      goesAlone = group.announcements().canSparePreempted();
    }
    signalled = true;
    // This worker may be waiting in synchronize, where it asks nothing.
    String loop = lastLoop;
    if (!goesAlone && loop != null) {
      request(loop);
    }
  }
}

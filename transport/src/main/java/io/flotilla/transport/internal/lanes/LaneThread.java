package io.flotilla.transport.internal.lanes;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.flotilla.transport.internal.util.Threads;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Drives some lanes while a round runs, and sleeps between rounds. Within a round it yields its
 * core while nothing moves, and then sleeps for longer and longer.
 */
final class LaneThread implements AutoCloseable {
  private static final long YIELD_NS = MICROSECONDS.toNanos(200);
  private static final long LONGEST_SLEEP_NS = MILLISECONDS.toNanos(2);

  private final BooleanSupplier inRound;
  private final BooleanSupplier work;
  private final List<QueuedEnd> ends = new CopyOnWriteArrayList<>();
  private final Thread thread;
  private volatile boolean asleep;
  private volatile boolean closed;
  private volatile @Nullable Throwable failure;

  /**
   * Starts the thread.
   *
   * @param work does a little of the work of its lanes' transports, and says if there was any
   */
  LaneThread(BooleanSupplier inRound, BooleanSupplier work) {
    this.inRound = inRound;
    this.work = work;
    thread = Threads.start("flotilla-lane", this::run);
  }

  <T extends QueuedEnd> T add(T end) {
    ends.add(end);
    wake();
    return end;
  }

  void remove(QueuedEnd end) {
    ends.remove(end);
  }

  void wake() {
    if (asleep) {
      LockSupport.unpark(thread);
    }
  }

  /** Throws what has ended the thread, which means that this worker's transport is broken. */
  void checkAlive() {
    Throwable cause = failure;
    if (cause != null) {
      throw new IllegalStateException(
          cause.getMessage() == null ? cause.toString() : cause.getMessage(), cause);
    }
  }

  @Override
  public void close() {
    closed = true;
    LockSupport.unpark(thread);
    Threads.join(thread);
  }

  private void run() {
    try {
      while (!closed) {
        // Whoever begins a round after this look at it sees the flag, and wakes the thread.
        asleep = true;
        if (inRound.getAsBoolean()) {
          asleep = false;
          drive();
        } else {
          LockSupport.park(this);
        }
      }
    } catch (RuntimeException | Error e) {
      failure = e;
    }
  }

  @SuppressWarnings("ThreadPriorityCheck") // Another thread may need this core.
  private void drive() {
    long movedNs = System.nanoTime();
    while (!closed && inRound.getAsBoolean()) {
      boolean moved = false;
      for (QueuedEnd end : ends) {
        moved |= end.pump();
      }
      boolean busy = work.getAsBoolean();
      long nowNs = System.nanoTime();
      if (moved) {
        movedNs = nowNs;
      } else if (nowNs - movedNs < YIELD_NS) {
        Thread.yield();
      } else if (!busy) {
        asleep = true;
        LockSupport.parkNanos(this, Math.min(LONGEST_SLEEP_NS, (nowNs - movedNs) / 16));
        asleep = false;
      }
    }
  }
}

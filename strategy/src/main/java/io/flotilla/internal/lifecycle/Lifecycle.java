package io.flotilla.internal.lifecycle;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.internal.group.Group;
import java.time.Duration;
import java.util.Collections;
import java.util.Optional;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/**
 * Tells a worker that has finished from one that has crashed, and lets the others know which it is.
 *
 * <p>{@code close} cannot see an exception that is passing through try-with-resources. So it says
 * only a provisional goodbye, and the others' next round waits for the last word. That is a failure
 * if an exception then ends one of the program's threads. It is a success once the closing thread
 * or the JVM ends without one, or after two seconds.
 */
public final class Lifecycle {
  private static final Duration GRACE = Duration.ofSeconds(2);

  /** After a signal, a program that has closed its worker gets this long to print and return. */
  private static final Duration EPILOGUE = Duration.ofSeconds(5);

  private static final Duration POLL = Duration.ofMillis(2);
  private static final Set<Lifecycle> SAYING_GOODBYE = ConcurrentHashMap.newKeySet();

  private final @Nullable Group group;
  private final Object place;
  private final Stopping stopping;
  private final Runnable release;
  private final Consumer<String> logFailure;
  private final Consumer<Throwable> onCrash = this::fail;
  private final Thread hook = new Thread(this::onShutdown, "flotilla-goodbye");
  private final Set<Thread> threadsAtStart = Collections.newSetFromMap(new WeakHashMap<>());
  private final Object closing = new Object();
  private final Object lastWord = new Object();
  private volatile boolean closed;
  private volatile boolean released;
  private volatile boolean finished;
  private volatile @Nullable Thread waiter;

  /**
   * Prepares to watch a worker.
   *
   * @param group null for a worker that is alone
   * @param place is equal for two workers if one takes the other's place
   * @param release says the provisional goodbye, and frees all but the control connections
   */
  public Lifecycle(
      @Nullable Group group,
      Object place,
      Stopping stopping,
      Runnable release,
      Consumer<String> logFailure) {
    this.group = group;
    this.place = place;
    this.stopping = stopping;
    this.release = release;
    this.logFailure = logFailure;
  }

  /** Says the last word for an earlier worker of this JVM. Its program has evidently gone on. */
  public static void makeRoomAt(Object place) {
    SAYING_GOODBYE.stream().filter(old -> old.place.equals(place)).forEach(old -> old.finish(null));
  }

  /** Starts to watch the JVM, its main thread and the calling thread. */
  public void start() {
    threadsAtStart.addAll(JvmExit.liveThreads());
    threadsAtStart.stream()
        .filter(thread -> thread.getName().equals("main"))
        .forEach(main -> CrashWatcher.watch(main, onCrash));
    watchThisThread();
    if (group != null) {
      ExitStatus.listen();
    }
    Runtime.getRuntime().addShutdownHook(hook);
  }

  /** Makes an exception that ends the calling thread a death of this worker. */
  public void watchThisThread() {
    if (!finished) {
      CrashWatcher.watch(Thread.currentThread(), onCrash);
    }
  }

  /** Returns whether {@link #close} has been called. */
  public boolean isClosed() {
    return closed;
  }

  /** Tells the others that this worker has died, unless it has had its last word. */
  public void fail(Throwable cause) {
    fail("it threw " + cause);
  }

  private void fail(String reason) {
    if (released) {
      finish(reason);
    } else {
      logFailure.accept(reason);
      if (group != null) {
        group.fail(reason);
      }
    }
  }

  /** Frees the worker. Its last word follows now, or else from a thread that waits for it. */
  public void close() {
    synchronized (closing) {
      if (closed) {
        return;
      }
      closed = true;
      try {
        release.run();
      } finally {
        released = true;
        conclude();
      }
    }
  }

  private void conclude() {
    Optional<String> signal = JvmExit.signal();
    if (signal.isPresent()) {
      finish("it was ended by " + signal.get());
    } else if (group != null && group.isLastWordAwaited()) {
      awaitLastWord(group);
    } else {
      finish(null);
      if (group != null && !group.isAnyOtherRunning()) {
        // Nobody needs the last words of this job's other workers in this JVM either.
        SAYING_GOODBYE.stream()
            .filter(other -> other.group != null && other.group.id().equals(group.id()))
            .forEach(other -> other.finish(null));
      }
    }
  }

  private void awaitLastWord(Group left) {
    Thread closer = Thread.currentThread();
    watchThisThread();
    Thread thread =
        new Thread(
            () -> {
              await(GRACE, () -> finished || !closer.isAlive() || !left.isLastWordAwaited());
              finish(exitFailure());
            },
            "flotilla-last-word");
    thread.setDaemon(true);
    waiter = thread;
    SAYING_GOODBYE.add(this);
    thread.start();
  }

  private void finish(@Nullable String failure) {
    synchronized (lastWord) {
      if (!finished) {
        if (failure != null) {
          logFailure.accept(failure);
        }
        if (group != null) {
          if (failure != null) {
            group.fail(failure);
          }
          group.close();
        }
        finished = true;
        CrashWatcher.unwatch(onCrash);
        removeHook();
      }
    }
    Thread thread = waiter;
    if (thread != null && !thread.equals(Thread.currentThread())) {
      Uninterruptibles.joinUninterruptibly(thread, GRACE);
    }
    SAYING_GOODBYE.remove(this);
  }

  private void onShutdown() {
    Optional<String> signal = JvmExit.signal();
    Duration limit = stopping.limit();
    if (closed) {
      await(Duration.ofMinutes(2), () -> released);
    } else if (signal.isPresent() && limit != null) {
      stopping.onSignal();
      await(limit, () -> finished || JvmExit.isDone(stopping.loopThread()));
      await(finished ? EPILOGUE : Duration.ZERO, () -> JvmExit.isDone(stopping.loopThread()));
    } else if (!JvmExit.awaitOtherHooks(threadsAtStart) && signal.isPresent()) {
      // A hook of the program's still runs, and may need the worker. If nobody closes that, the
      // others will notice the end of this process.
      return;
    } else if (signal.isPresent()) {
      fail("it was ended by " + signal.get());
    }
    close();
    finish(exitFailure());
  }

  private static @Nullable String exitFailure() {
    return ExitStatus.get() == 0 ? null : "it exited with status " + ExitStatus.get();
  }

  private void removeHook() {
    try {
      Runtime.getRuntime().removeShutdownHook(hook);
    } catch (IllegalStateException exiting) {
      // The hook is running, and will find nothing to do.
    }
  }

  private static void await(Duration limit, BooleanSupplier condition) {
    Stopwatch waited = Stopwatch.createStarted();
    while (!condition.getAsBoolean() && waited.elapsed().compareTo(limit) < 0) {
      Uninterruptibles.sleepUninterruptibly(POLL);
    }
  }
}

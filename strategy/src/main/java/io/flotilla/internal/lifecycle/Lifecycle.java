package io.flotilla.internal.lifecycle;

import com.google.common.base.Stopwatch;
import com.google.common.collect.Comparators;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.internal.peers.Peers;
import io.flotilla.transport.GroupFailureException.Kind;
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
 * only a provisional goodbye, and the others' next round waits for the last word. For a program
 * that runs as a <em>body</em>, between {@link #beginBody} and {@link #endBody}, that is how the
 * body ended. For any other it has to be guessed. It is a failure if an exception then ends one of
 * the program's threads, and a success once the closing thread or the JVM ends without one, or
 * after two seconds.
 */
public final class Lifecycle {
  private static final Duration GRACE = Duration.ofSeconds(2);

  /** After a signal, a program that has closed its worker gets this long to print and return. */
  private static final Duration EPILOGUE = Duration.ofSeconds(5);

  private static final Duration POLL = Duration.ofMillis(2);
  private static final Set<Lifecycle> SAYING_GOODBYE = ConcurrentHashMap.newKeySet();

  /** How far the worker has come, in order. */
  private enum Stage {
    OPEN,
    CLOSING,
    /** It has said goodbye, and holds only the control connections. */
    RELEASED,
    /** It has had its last word. */
    FINISHED
  }

  /** What is known of the program. */
  private enum Program {
    /** It is no body, so its threads are watched for exceptions. */
    WATCHED,
    IN_BODY,
    RETURNED,
    THREW
  }

  private record Failure(Kind kind, String reason) {
    static Failure of(Throwable thrown) {
      return new Failure(Kind.CRASHED, "it threw " + thrown);
    }

    static Optional<Failure> ofSignal() {
      return JvmExit.signal().map(name -> new Failure(Kind.SIGNALLED, "it was ended by " + name));
    }
  }

  private final Peers peers;
  private final Object place;
  private final Stopping stopping;
  private final Runnable release;
  private final Consumer<String> logFailure;
  private final Consumer<Throwable> onCrash = this::fail;
  private final Thread hook = new Thread(this::onShutdown, "flotilla-goodbye");
  private final Set<Thread> threadsAtStart = Collections.newSetFromMap(new WeakHashMap<>());
  private final Object closing = new Object();
  private final Object lastWord = new Object();
  private volatile Stage stage = Stage.OPEN;
  private volatile Program program = Program.WATCHED;

  /** The thread that joined, or that runs the body. */
  private volatile Thread owner = Thread.currentThread();

  private volatile @Nullable Thread waiter;

  /**
   * Prepares to watch a worker.
   *
   * @param place is equal for two workers if one takes the other's place
   * @param release says the provisional goodbye, and frees all but the control connections
   */
  public Lifecycle(
      Peers peers, Object place, Stopping stopping, Runnable release, Consumer<String> logFailure) {
    this.peers = peers;
    this.place = place;
    this.stopping = stopping;
    this.release = release;
    this.logFailure = logFailure;
  }

  /** Says the last word for an earlier worker of this JVM. Its program has evidently gone on. */
  public static void makeRoomAt(Object place) {
    SAYING_GOODBYE.stream()
        .filter(old -> old.place.equals(place))
        .forEach(old -> old.finish(Optional.empty()));
  }

  /** Starts to watch the JVM, its main thread and the calling thread. */
  public void start() {
    threadsAtStart.addAll(JvmExit.liveThreads());
    threadsAtStart.stream()
        .filter(thread -> thread.getName().equals("main"))
        .forEach(main -> CrashWatcher.watch(main, onCrash));
    watchThisThread();
    if (peers.isAnyOtherRunning()) {
      ExitStatus.listen();
    }
    Runtime.getRuntime().addShutdownHook(hook);
  }

  /**
   * Makes an exception that ends the calling thread a death of this worker, unless it has a body.
   */
  public void watchThisThread() {
    if (program == Program.WATCHED && stage != Stage.FINISHED) {
      CrashWatcher.watch(Thread.currentThread(), onCrash);
    }
  }

  /** Leaves the last word to {@link #endBody}, which the calling thread promises to call. */
  public void beginBody() {
    program = Program.IN_BODY;
    owner = Thread.currentThread();
    CrashWatcher.unwatch(onCrash);
  }

  /** Closes the worker, and says at once how its body ended: by returning, or by what it threw. */
  public void endBody(@Nullable Throwable thrown) {
    program = thrown == null ? Program.RETURNED : Program.THREW;
    try {
      close();
    } finally {
      finish(thrown == null ? Failure.ofSignal() : Optional.of(Failure.of(thrown)));
      finishNeighboursIfLast();
    }
  }

  /** Returns whether {@link #close} has been called. */
  public boolean isClosed() {
    return stage != Stage.OPEN;
  }

  /** Tells the others that this worker has died, unless it has had its last word. */
  public void fail(Throwable cause) {
    fail(Failure.of(cause));
  }

  private void fail(Failure failure) {
    if (isReleased()) {
      finish(Optional.of(failure));
    } else {
      report(failure);
    }
  }

  /** Frees the worker. Its last word follows now, from a thread that waits, or after its body. */
  public void close() {
    synchronized (closing) {
      if (isClosed()) {
        return;
      }
      stage = Stage.CLOSING;
      try {
        release.run();
      } finally {
        synchronized (lastWord) {
          stage = Comparators.max(stage, Stage.RELEASED);
        }
        if (program == Program.WATCHED) {
          guessLastWord();
        }
      }
    }
  }

  private boolean isReleased() {
    return stage.compareTo(Stage.RELEASED) >= 0;
  }

  private boolean isFinished() {
    return stage == Stage.FINISHED;
  }

  private void guessLastWord() {
    Optional<Failure> signal = Failure.ofSignal();
    if (signal.isEmpty() && peers.isLastWordAwaited()) {
      awaitLastWord();
    } else {
      finish(signal);
      finishNeighboursIfLast();
    }
  }

  /** Once no worker runs, nobody needs the last words of this job's others in this JVM either. */
  private void finishNeighboursIfLast() {
    if (!peers.isAnyOtherRunning()) {
      SAYING_GOODBYE.stream()
          .filter(other -> other.peers.runId().equals(peers.runId()))
          .forEach(other -> other.finish(Optional.empty()));
    }
  }

  private void awaitLastWord() {
    Thread closer = Thread.currentThread();
    watchThisThread();
    Thread thread =
        new Thread(
            () -> {
              await(GRACE, () -> isFinished() || !closer.isAlive() || !peers.isLastWordAwaited());
              finish(exitFailure());
            },
            "flotilla-last-word");
    thread.setDaemon(true);
    waiter = thread;
    SAYING_GOODBYE.add(this);
    thread.start();
  }

  private void report(Failure failure) {
    logFailure.accept(failure.reason);
    peers.fail(failure.kind, failure.reason);
  }

  private void finish(Optional<Failure> failure) {
    synchronized (lastWord) {
      if (!isFinished()) {
        failure.ifPresent(this::report);
        peers.close();
        stage = Stage.FINISHED;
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
    Optional<Failure> signal = Failure.ofSignal();
    Duration limit = stopping.limit();
    if (isClosed()) {
      await(Duration.ofMinutes(2), this::isReleased);
    } else if (signal.isPresent() && limit != null) {
      stopping.onSignal();
      await(limit, () -> isFinished() || isProgramDone());
      await(isFinished() ? EPILOGUE : Duration.ZERO, this::isProgramDone);
    } else if (!JvmExit.awaitOtherHooks(threadsAtStart) && signal.isPresent()) {
      // A hook of the program's still runs, and may need the worker. If nobody closes that, the
      // others will notice the end of this process.
      return;
    } else {
      signal.ifPresent(this::fail);
    }
    close();
    finish(program == Program.WATCHED ? exitFailure() : signal.or(this::bodyFailure));
  }

  /** The thread that joined may save what another has trained, so both must be done. */
  private boolean isProgramDone() {
    return JvmExit.isDone(stopping.loopThread()) && JvmExit.isDone(owner);
  }

  private Optional<Failure> bodyFailure() {
    return program == Program.RETURNED
        ? Optional.empty()
        : Optional.of(
            new Failure(
                Kind.CRASHED, "its JVM exited, and the body of Worker.run had not returned"));
  }

  private static Optional<Failure> exitFailure() {
    return ExitStatus.get() == 0
        ? Optional.empty()
        : Optional.of(new Failure(Kind.CRASHED, "it exited with status " + ExitStatus.get()));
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

package io.flotilla.internal.lifecycle;

import static java.util.stream.Collectors.toSet;

import com.google.common.base.Stopwatch;
import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;

/** Works out why the JVM is exiting, and which hooks still run. Java has no API for either. */
final class JvmExit {
  /** Another hook gets this long to start using the worker. */
  private static final Duration PATIENCE = Duration.ofSeconds(1);

  private static final Duration LIMIT = Duration.ofMinutes(1);
  private static final Duration POLL = Duration.ofMillis(10);

  private JvmExit() {}

  /** Returns the name of the signal for which the JVM is shutting down, if it is. */
  static Optional<String> signal() {
    if (!isShuttingDown()) {
      return Optional.empty();
    }
    return Thread.getAllStackTraces().entrySet().stream()
        .filter(thread -> runs(thread.getValue(), "java.lang.Terminator"))
        .map(thread -> thread.getKey().getName().replace(" handler", ""))
        .findFirst();
  }

  /** Returns whether a thread will do nothing more, because it has ended or is in {@code exit}. */
  static boolean isDone(Thread thread) {
    return !thread.isAlive() || runs(thread.getStackTrace(), "java.lang.Shutdown");
  }

  /** Returns the threads that are alive now. */
  static Set<Thread> liveThreads() {
    return Thread.getAllStackTraces().keySet();
  }

  /**
   * Waits while the program's own shutdown hooks may need the worker, and returns whether all have
   * ended. A hook cannot be told from another thread, except that it was not running before.
   *
   * @param earlier threads that are known not to be hooks
   */
  static boolean awaitOtherHooks(Set<Thread> earlier) {
    Stopwatch total = Stopwatch.createStarted();
    Stopwatch unused = Stopwatch.createStarted();
    while (unused.elapsed().compareTo(PATIENCE) < 0 && total.elapsed().compareTo(LIMIT) < 0) {
      Map<Thread, StackTraceElement[]> stacks = Thread.getAllStackTraces();
      List<StackTraceElement[]> hooks =
          stacks.entrySet().stream()
              .filter(thread -> mayBeHook(thread.getKey(), thread.getValue(), earlier))
              .map(Map.Entry::getValue)
              .toList();
      if (hooks.isEmpty() && stacks.values().stream().noneMatch(JvmExit::isStartingHooks)) {
        return true;
      } else if (hooks.stream().anyMatch(at -> runs(at, "io.flotilla.", "org.tensorflow."))) {
        unused.reset().start();
      }
      Uninterruptibles.sleepUninterruptibly(POLL);
    }
    return false;
  }

  private static boolean mayBeHook(Thread thread, StackTraceElement[] stack, Set<Thread> earlier) {
    return !thread.isDaemon()
        && !earlier.contains(thread)
        && !thread.getName().matches("flotilla-goodbye|DestroyJavaVM")
        && !runs(
            stack,
            "java.lang.Shutdown",
            "java.util.concurrent.ThreadPoolExecutor",
            "java.util.concurrent.ForkJoinWorkerThread");
  }

  /** The JVM starts all the hooks, and only then joins the first. */
  private static boolean isStartingHooks(StackTraceElement[] stack) {
    Set<String> methods = Stream.of(stack).map(StackTraceElement::getMethodName).collect(toSet());
    return runs(stack, "java.lang.ApplicationShutdownHooks") && !methods.contains("join");
  }

  private static boolean isShuttingDown() {
    try {
      Runtime.getRuntime().removeShutdownHook(Thread.currentThread());
      return false;
    } catch (IllegalStateException exiting) {
      return true;
    }
  }

  private static boolean runs(StackTraceElement[] stack, String... classPrefixes) {
    return Stream.of(stack)
        .anyMatch(frame -> Stream.of(classPrefixes).anyMatch(frame.getClassName()::startsWith));
  }
}

package io.flotilla.transport.testing.internal;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.util.concurrent.Futures;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.internal.net.Sockets;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletionService;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorCompletionService;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.stream.IntStream;

/** Runs the workers of a test as threads, and never waits for them without bound. */
public final class Together {
  private static final Duration LIMIT = Duration.ofMinutes(5);

  private Together() {}

  /** One worker's part. */
  public interface Part<T> {
    T run(int rank) throws Exception;
  }

  /** Returns each rank's result, or throws the first failure. */
  public static <T> List<T> run(int size, Part<T> part) {
    // Each thread ends with its part, which lets a worker that it closed say its last word.
    ExecutorService threads =
        new ThreadPoolExecutor(0, size, 1, NANOSECONDS, new SynchronousQueue<>());
    CompletionService<T> finished = new ExecutorCompletionService<>(threads);
    try {
      List<Future<T>> results =
          IntStream.range(0, size).mapToObj(rank -> finished.submit(() -> part.run(rank))).toList();
      for (int i = 0; i < size; i++) {
        requireNonNull(finished.poll(LIMIT.toSeconds(), SECONDS), "a worker hangs").get();
      }
      return results.stream().map(Futures::getUnchecked).toList();
    } catch (ExecutionException | InterruptedException e) {
      throw new AssertionError("a worker failed: " + e.getCause(), e);
    } finally {
      threads.shutdownNow();
      if (!Uninterruptibles.awaitTerminationUninterruptibly(threads, Duration.ofSeconds(20))) {
        System.err.println("A worker's thread has not stopped");
      }
    }
  }

  /** Returns the message that each rank's part threw, or "" if it did not. */
  public static List<String> failures(int size, Part<?> part) {
    return run(
        size,
        rank -> {
          try {
            part.run(rank);
            return "";
          } catch (RuntimeException e) {
            return String.valueOf(e.getMessage());
          }
        });
  }

  /** Returns a loopback address that was free a moment ago. */
  public static String freeAddress() {
    try {
      return "127.0.0.1:" + Sockets.freePort();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Waits until a condition holds. */
  public static void await(String what, Callable<Boolean> condition) throws Exception {
    long start = System.nanoTime();
    while (!condition.call()) {
      assertThat(Duration.ofNanos(System.nanoTime() - start))
          .as("waiting for " + what)
          .isLessThan(Duration.ofMinutes(3));
      Thread.sleep(5);
    }
  }

  /** Returns what is logged while something runs. */
  public static String logged(Runnable action) {
    PrintStream before = System.err;
    ByteArrayOutputStream text = new ByteArrayOutputStream();
    System.setErr(new PrintStream(text, true, UTF_8));
    try {
      action.run();
    } finally {
      System.setErr(before);
    }
    return text.toString(UTF_8);
  }

  /** Returns the live threads of Flotilla and of Aeron. */
  public static List<String> libraryThreads() {
    return Thread.getAllStackTraces().keySet().stream()
        .map(Thread::getName)
        .filter(name -> name.matches("(?i).*(flotilla|aeron).*"))
        .toList();
  }
}

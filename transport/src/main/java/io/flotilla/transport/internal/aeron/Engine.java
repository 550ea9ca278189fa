package io.flotilla.transport.internal.aeron;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.aeron.Aeron;
import io.aeron.driver.MediaDriver;
import io.aeron.driver.ThreadingMode;
import io.aeron.driver.status.SystemCounterDescriptor;
import io.flotilla.transport.internal.util.Logs;
import io.flotilla.transport.internal.util.Threads;
import java.io.Closeable;
import java.io.IOException;
import java.nio.channels.Selector;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.locks.LockSupport;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Function;
import org.agrona.CloseHelper;
import org.agrona.concurrent.AgentInvoker;
import org.agrona.concurrent.NoOpLock;
import org.agrona.concurrent.YieldingIdleStrategy;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * An Aeron client and its media driver, embedded unless the user runs one.
 *
 * <p>Neither has a thread of its own. During a round the thread that waits for data runs them,
 * which saves two hand-overs for each datagram. Between rounds the <em>keeper</em>, a thread that
 * mostly sleeps, keeps up retransmits and heartbeats. It wakes when data comes, because a peer that
 * reaches the round first may send far more than the socket's buffer holds.
 */
final class Engine implements Closeable {
  private static final Logger log = Logs.of(Engine.class);

  /** Deaths are found by the workers' own heartbeats, so Aeron's timeouts must never come first. */
  private static final long NEVER_NS = Duration.ofDays(365).toNanos();

  private static final long EXTERNAL_DRIVER_TIMEOUT_MS = 5_000;
  private static final long CLIENT_PERIOD_NS = MICROSECONDS.toNanos(500);

  /** The keeper takes over when no round has run the driver for this long. */
  private static final long TAKE_OVER_NS = MILLISECONDS.toNanos(1);

  /** Up to this, the keeper sleeps for as long as the rounds have been quiet. */
  private static final long SHORT_SLEEP_MS = 20;

  /** After two seconds of quiet it sleeps for this long, and the next round wakes it. */
  private static final long LONG_SLEEP_MS = 250;

  private static final long LONG_QUIET_NS = SECONDS.toNanos(2);

  private final ReentrantLock lock = new ReentrantLock();
  private final @Nullable MediaDriver driver;
  private final @Nullable AgentInvoker driverInvoker;
  private final Aeron client;
  private final Streams streams;
  private final Selector arrivals;
  private volatile @Nullable Thread keeper;
  private volatile @Nullable Throwable lastError;
  private volatile long lastRoundWorkNs = System.nanoTime() - SECONDS.toNanos(1);
  private volatile boolean closed;
  private long lastClientWorkNs;

  Engine(Tuning tuning, Path directory, Streams streams) throws IOException {
    this.streams = streams;
    // Aeron's own error handler would end the JVM.
    Aeron.Context context =
        new Aeron.Context()
            .errorHandler(this::onError)
            .useConductorAgentInvoker(true)
            .preTouchMappedMemory(true)
            .clientLock(NoOpLock.INSTANCE)
            .awaitingIdleStrategy(YieldingIdleStrategy.INSTANCE);
    if (tuning.externalDriver().isPresent()) {
      driver = null;
      driverInvoker = null;
      context
          .aeronDirectoryName(tuning.externalDriver().get())
          .driverTimeoutMs(EXTERNAL_DRIVER_TIMEOUT_MS)
          // Time for a round on another thread to see the failure before its buffers are unmapped.
          .closeLingerDurationNs(MILLISECONDS.toNanos(250));
    } else {
      driver =
          MediaDriver.launch(
              streams.hookInto(embedded(tuning, directory)).errorHandler(this::onError));
      driverInvoker = driver.sharedAgentInvoker();
      context
          .aeronDirectoryName(driver.aeronDirectoryName())
          .driverAgentInvoker(driverInvoker)
          .driverTimeoutMs(NANOSECONDS.toMillis(NEVER_NS));
    }
    try {
      client = Aeron.connect(context);
    } catch (RuntimeException e) {
      CloseHelper.quietClose(driver);
      throw new IllegalStateException(
          "no Aeron media driver answers in %s: %s"
              .formatted(context.aeronDirectoryName(), explain(e)));
    }
    try {
      arrivals = Selector.open();
    } catch (IOException e) {
      CloseHelper.quietCloseAll(client, driver);
      throw e;
    }
  }

  /** Starts the keeper, once the socket for data is open. */
  void startKeeper() throws IOException {
    if (driver != null) {
      streams.wakeOnArrival(arrivals);
    }
    keeper = Threads.start("flotilla-aeron", this::keepAlive);
  }

  /** Runs something while the driver does not. */
  void locked(Runnable action) {
    lock.lock();
    try {
      action.run();
    } finally {
      lock.unlock();
    }
  }

  /** Runs a command on the client, which is not thread-safe. */
  <T> T command(Function<Aeron, T> command) {
    lock.lock();
    try {
      checkAlive();
      return command.apply(client);
    } finally {
      lock.unlock();
    }
  }

  /** Closes a publication or subscription, unless the client has done so already. */
  void discard(AutoCloseable resource) {
    locked(() -> CloseHelper.quietClose(resource));
  }

  /** Runs the driver once for a thread that is in a round. */
  boolean work() {
    checkAlive();
    long now = System.nanoTime();
    boolean keeperSleepsLong = now - lastRoundWorkNs > LONG_QUIET_NS;
    lastRoundWorkNs = now;
    if (keeperSleepsLong) {
      arrivals.wakeup();
    }
    return invoke(now);
  }

  long counter(SystemCounterDescriptor counter) {
    return client.isClosed() ? 0 : client.countersReader().getCounterValue(counter.id());
  }

  /** Throws if the driver has died or run out of room. */
  void checkAlive() {
    if (client.isClosed()) {
      throw new IllegalStateException("its Aeron media driver died: " + explain(lastError));
    }
  }

  @Override
  public void close() {
    if (!closed) {
      closed = true;
      arrivals.wakeup();
      Thread running = keeper;
      if (running != null) {
        Threads.join(running);
      }
      CloseHelper.quietClose(arrivals);
      locked(streams::close);
      discard(client);
      CloseHelper.quietClose(driver);
    }
  }

  private static MediaDriver.Context embedded(Tuning tuning, Path directory) {
    return new MediaDriver.Context()
        .aeronDirectoryName(directory.resolve("aeron").toString())
        .threadingMode(ThreadingMode.INVOKER)
        .asyncTaskExecutorThreads(0)
        // Sparse logs pass the check for space, and crash the JVM later.
        .termBufferSparseFile(false)
        .lowStorageWarningThreshold(0)
        .initialWindowLength(tuning.fixedWindow())
        .socketRcvbufLength(tuning.receiveBuffer())
        .socketSndbufLength(tuning.sendBuffer())
        .sendToStatusMessagePollRatio(2)
        .reResolutionCheckIntervalNs(0)
        .statusMessageTimeoutNs(MILLISECONDS.toNanos(10))
        .nakUnicastRetryDelayRatio(20)
        .retransmitUnicastLingerNs(MILLISECONDS.toNanos(1))
        .clientLivenessTimeoutNs(NEVER_NS)
        .publicationUnblockTimeoutNs(2 * NEVER_NS)
        .imageLivenessTimeoutNs(NEVER_NS)
        .publicationConnectionTimeoutNs(NEVER_NS);
  }

  private boolean invoke(long now) {
    if (!lock.tryLock()) {
      return false;
    }
    try {
      int work = driverInvoker == null ? 0 : driverInvoker.invoke();
      if (now - lastClientWorkNs > CLIENT_PERIOD_NS || lastClientWorkNs == 0) {
        lastClientWorkNs = now;
        work += client.conductorAgentInvoker().invoke();
      }
      return streams.work(now) || work > 0;
    } finally {
      lock.unlock();
    }
  }

  private void keepAlive() {
    while (!closed && !client.isClosed()) {
      long now = System.nanoTime();
      long quietNs = now - lastRoundWorkNs;
      if (quietNs < TAKE_OVER_NS) {
        LockSupport.parkNanos(2 * TAKE_OVER_NS);
      } else if (!invoke(now)) {
        // A peer that lost our last datagrams asks for them soon, so the sleeps start short.
        long sleepMs =
            quietNs > LONG_QUIET_NS
                ? LONG_SLEEP_MS
                : Math.min(NANOSECONDS.toMillis(quietNs), SHORT_SLEEP_MS);
        awaitData(isSettled() ? sleepMs : 1);
      }
    }
  }

  private boolean isSettled() {
    lock.lock();
    try {
      return streams.isSettled();
    } finally {
      lock.unlock();
    }
  }

  private void awaitData(long timeoutMs) {
    try {
      arrivals.select(key -> {}, timeoutMs);
    } catch (IOException e) {
      onError(e);
      LockSupport.parkNanos(MILLISECONDS.toNanos(timeoutMs));
    }
  }

  /** Most of these are a stranger's datagram or a dead peer's port, and matter to nobody. */
  private void onError(Throwable error) {
    if (lastError == null) {
      log.debug("Aeron's first error; later ones are not logged", error);
    }
    lastError = error;
  }

  /** Returns what one of Aeron's errors says, without the names of its classes and its channels. */
  static String explain(@Nullable Throwable error) {
    if (error == null) {
      return "it gave no reason";
    }
    return String.valueOf(error.getMessage() == null ? error : error.getMessage())
        .replaceAll("(ERROR|FATAL|WARN) - |[\\w.]+Exception ?: | \\(at [^ ]*\\)|: aeron:\\S+", "");
  }

  /** Returns what last went wrong inside Aeron. */
  @Nullable Throwable lastError() {
    return lastError;
  }
}

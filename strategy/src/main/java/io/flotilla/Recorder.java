package io.flotilla;

import static java.util.Objects.requireNonNull;

import io.flotilla.internal.round.Channels;
import io.flotilla.internal.round.Observer;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Loggers;
import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * Keeps a worker's totals, and passes each round on to listeners, the flight recorder and the log.
 */
final class Recorder implements Observer {
  private static final Logger log = Loggers.of(Worker.class);

  private record Finished(
      long step,
      int interval,
      long bytesSent,
      Duration waitTime,
      Duration transferTime,
      int slowestRank,
      double drift,
      long retransmits,
      int generation,
      List<Integer> ranks)
      implements Round {}

  private record Totals(
      long rounds, long bytesSent, Duration communicationTime, Optional<Round> lastRound)
      implements Snapshot {}

  private final @Nullable Channels channels;
  private final RunLog runLog;
  private final List<Worker.Listener> listeners = new CopyOnWriteArrayList<>();
  private final List<Worker.Listener> roundListeners = new CopyOnWriteArrayList<>();
  private final Set<Worker.Listener> faulty = new HashSet<>();
  private long rounds;
  private long blockedNs;
  private long retransmits;
  private @Nullable Round last;
  private int seenChanges;
  private int generation;
  private List<Integer> ranks = List.of(0);
  private boolean settled;
  private boolean failed;

  Recorder(@Nullable Channels channels, RunLog runLog) {
    this.channels = channels;
    this.runLog = runLog;
    if (channels != null) {
      ranks = IntStream.range(0, channels.group().size()).boxed().toList();
    }
  }

  RunLog runLog() {
    return runLog;
  }

  void add(Worker.Listener listener) {
    listeners.add(listener);
    if (hearsRounds(listener)) {
      roundListeners.add(listener);
    }
  }

  void remove(Worker.Listener listener) {
    listeners.remove(listener);
    roundListeners.remove(listener);
  }

  Snapshot snapshot() {
    long bytes = channels == null ? 0 : channels.bytesSent();
    synchronized (this) {
      return new Totals(rounds, bytes, Duration.ofNanos(blockedNs), Optional.ofNullable(last));
    }
  }

  void close() {
    runLog.end();
    runLog.close();
  }

  @Override
  public boolean wantsDrift() {
    return !roundListeners.isEmpty() || runLog.isOpen() || FlightEvents.isRecording();
  }

  @Override
  public synchronized void onRound(
      long step,
      int interval,
      long bytes,
      long waitedNs,
      long totalNs,
      int slowestRank,
      double drift) {
    onRegrouped();
    long before = retransmits;
    retransmits = group().retransmits();
    Round round =
        new Finished(
            step,
            interval,
            bytes,
            Duration.ofNanos(waitedNs),
            Duration.ofNanos(totalNs - waitedNs),
            slowestRank,
            drift,
            Math.max(0, retransmits - before),
            generation,
            ranks);
    last = round;
    rounds++;
    runLog.round(round);
    FlightEvents.round(group().rank(), round);
    tell(listener -> listener.onRound(round));
  }

  @Override
  public synchronized void onBlocked(long ns) {
    blockedNs += ns;
  }

  @Override
  public synchronized void onRegrouped() {
    Group group = group();
    // A goodbye takes effect some rounds after it is heard.
    if (seenChanges == group.changes() && settled) {
      return;
    }
    seenChanges = group.changes();
    List<Integer> now = group.ranksAtLastRound();
    settled = now.equals(group.ranks());
    if (generation != group.generation() || !ranks.equals(now)) {
      Collection<String> losses =
          generation == group.generation() ? List.of() : group.losses().values();
      generation = group.generation();
      ranks = now;
      log.atLevel(losses.isEmpty() ? org.slf4j.event.Level.INFO : org.slf4j.event.Level.WARN)
          .log("Generation {} has ranks {}. {}", generation, ranks, String.join("; ", losses));
      runLog.membership(generation, ranks, losses);
      FlightEvents.membership(group.rank(), generation, ranks);
      tell(listener -> listener.onMembershipChange(generation, ranks));
    }
  }

  @Override
  public synchronized void onFailure(String reason) {
    if (!failed) {
      failed = true;
      runLog.failure(reason);
    }
  }

  /** One that only follows the membership must not make every round pay for its drift. */
  private static boolean hearsRounds(Worker.Listener listener) {
    try {
      return !listener
          .getClass()
          .getMethod("onRound", Round.class)
          .getDeclaringClass()
          .equals(Worker.Listener.class);
    } catch (NoSuchMethodException renamed) {
      return true;
    }
  }

  private Group group() {
    return requireNonNull(channels).group();
  }

  private void tell(Consumer<Worker.Listener> news) {
    for (Worker.Listener listener : listeners) {
      try {
        news.accept(listener);
      } catch (RuntimeException e) {
        if (faulty.add(listener)) {
          log.warn("A listener threw. Training goes on, and this is not logged again.", e);
        }
      }
    }
  }
}

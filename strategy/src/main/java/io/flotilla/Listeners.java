package io.flotilla;

import io.flotilla.internal.observe.Recorder;
import io.flotilla.internal.observe.RoundRecord;
import io.flotilla.internal.observe.Sink;
import io.flotilla.transport.internal.group.Loggers;
import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import org.slf4j.Logger;

/** A worker's listeners. It gives them what was recorded in the form of the public interfaces. */
final class Listeners implements Sink {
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
      implements Round {

    static Round of(RoundRecord round) {
      return new Finished(
          round.step(),
          round.interval(),
          round.bytesSent(),
          round.waitTime(),
          round.transferTime(),
          round.slowestRank(),
          round.drift(),
          round.retransmits(),
          round.generation(),
          round.ranks());
    }
  }

  private record Totals(
      long rounds,
      long bytesSent,
      long bytesSentToOtherHosts,
      Duration communicationTime,
      Optional<Round> lastRound,
      Map<Integer, String> departures)
      implements Snapshot {}

  private final List<Worker.Listener> all = new CopyOnWriteArrayList<>();
  private final List<Worker.Listener> ofRounds = new CopyOnWriteArrayList<>();
  private final Set<Worker.Listener> faulty = new HashSet<>();

  static Snapshot snapshot(Recorder.Totals totals, long bytesSent, long toOtherHosts) {
    return new Totals(
        totals.rounds(),
        bytesSent,
        toOtherHosts,
        totals.blocked(),
        totals.lastRound().map(Finished::of),
        totals.departures());
  }

  void add(Worker.Listener listener) {
    all.add(listener);
    if (overridesOnRound(listener)) {
      ofRounds.add(listener);
    }
  }

  void remove(Worker.Listener listener) {
    all.remove(listener);
    ofRounds.remove(listener);
  }

  @Override
  public boolean wantsDrift() {
    return !ofRounds.isEmpty();
  }

  @Override
  public void onRound(RoundRecord recorded) {
    if (!ofRounds.isEmpty()) {
      Round round = Finished.of(recorded);
      tell(listener -> listener.onRound(round));
    }
  }

  @Override
  public void onMembershipChange(int generation, List<Integer> ranks, Collection<String> losses) {
    tell(listener -> listener.onMembershipChange(generation, ranks));
  }

  /** A listener that only follows the membership must not make every round measure its drift. */
  private static boolean overridesOnRound(Worker.Listener listener) {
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

  private void tell(Consumer<Worker.Listener> news) {
    for (Worker.Listener listener : all) {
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

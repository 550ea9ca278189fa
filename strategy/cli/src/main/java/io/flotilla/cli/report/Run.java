package io.flotilla.cli.report;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.groupingBy;
import static java.util.stream.Collectors.toMap;

import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The events of one run, or of several in turn, in the order of their times. */
record Run(List<Event> events) {
  /** One line of a log. Fields that its kind lacks are zero or null. */
  record Event(
      int format,
      String event,
      long timeMs,
      int rank,
      @Nullable String run,
      @Nullable String job,
      int size,
      @Nullable String transport,
      boolean rejoined,
      @Nullable Integer localRank,
      long step,
      int interval,
      long bytesSent,
      double waitMs,
      double transferMs,
      @Nullable Double blockedMs,
      int slowestRank,
      @Nullable Double drift,
      long retransmits,
      int generation,
      @Nullable List<Integer> ranks,
      @Nullable List<String> losses,
      @Nullable String name,
      boolean sparseTables,
      boolean otherSlots,
      @Nullable Double value,
      @Nullable String reason) {
    Event {
      requireNonNull(event);
    }

    boolean is(String kind) {
      return event.equals(kind);
    }
  }

  static Run of(List<Run> runs) {
    return new Run(runs.stream().flatMap(run -> run.events.stream()).toList());
  }

  Stream<Event> all(String kind) {
    return events.stream().filter(event -> event.is(kind));
  }

  /** Cuts some of one rank's events, in order, wherever it started again. */
  List<List<Event>> byLife(int rank, List<Event> own) {
    long[] starts =
        all("start").filter(start -> start.rank == rank).mapToLong(Event::timeMs).toArray();
    Map<Long, List<Event>> lives =
        own.stream()
            .collect(
                groupingBy(
                    event -> LongStream.of(starts).filter(ms -> ms <= event.timeMs).count()));
    return List.copyOf(lives.values());
  }

  /** Returns the last event of each rank that has not said goodbye since it last started. */
  SortedMap<Integer, Event> lastWordsOfUnended() {
    SortedMap<Integer, Event> last = new TreeMap<>();
    for (Event event : events) {
      if (event.is("end")) {
        last.remove(event.rank);
      } else if (!event.is("failure")) {
        // A failure may come to light after the goodbye.
        last.put(event.rank, event);
      }
    }
    return last;
  }

  boolean endedWell() {
    return all("failure").findAny().isEmpty() && lastWordsOfUnended().isEmpty();
  }

  /** Returns the step of the checkpoint from which it began, if its log says. */
  OptionalLong resumedStep() {
    return all("resume").mapToLong(Event::step).max();
  }

  /**
   * Returns whether it took up the work of earlier runs. Releases did not log that, and nor does
   * {@code Session.restore}, but then a curve begins later than it did at first.
   */
  boolean resumes(Run earlier) {
    Map<String, Long> before = earlier.firstSteps();
    // With a longer interval, or overlap, even a fresh run has its first round later.
    boolean lateRound =
        all("round").limit(1).anyMatch(round -> round.step > 2L * round.interval)
            && firstRound() > earlier.firstRound();
    return resumedStep().isPresent()
        || lateRound
        || firstSteps().entrySet().stream()
            .anyMatch(now -> now.getValue() > before.getOrDefault(now.getKey(), Long.MAX_VALUE));
  }

  private long firstRound() {
    return all("round").mapToLong(Event::step).min().orElse(0);
  }

  private Map<String, Long> firstSteps() {
    return all("metric")
        .collect(toMap(event -> String.valueOf(event.name), Event::step, Math::min));
  }
}

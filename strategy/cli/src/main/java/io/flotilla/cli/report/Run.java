package io.flotilla.cli.report;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.groupingBy;

import com.google.gson.FieldNamingPolicy;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import java.io.IOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The events of the last run in a directory, in the order of their times. */
record Run(List<Event> events, int skippedLines) {
  private static final int FORMAT = 1;
  private static final Gson JSON =
      new GsonBuilder()
          .setFieldNamingPolicy(FieldNamingPolicy.LOWER_CASE_WITH_UNDERSCORES)
          .create();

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

  /** Reads the logs. A line that a kill cut short is counted and skipped. */
  static Run read(Path directory) throws IOException {
    checkArgument(Files.isDirectory(directory), "%s is not a directory", directory);
    List<Event> events = new ArrayList<>();
    int skipped = 0;
    try (DirectoryStream<Path> logs = Files.newDirectoryStream(directory, "rank-*.jsonl")) {
      for (Path log : logs) {
        for (String line :
            new String(Files.readAllBytes(log), UTF_8)
                .replace("\uFEFF", "")
                .lines()
                .filter(text -> !text.isBlank())
                .toList()) {
          Event event = parse(line);
          if (event == null) {
            skipped++;
          } else {
            checkArgument(
                event.format <= FORMAT,
                "%s has format %s, which needs a newer Flotilla",
                log,
                event.format);
            events.add(event);
          }
        }
      }
    }
    checkArgument(
        !events.isEmpty(),
        "%s has no run log (rank-N.jsonl). Train with --out, or set FLOTILLA_LOG_DIR",
        directory);
    events.sort(Comparator.comparingLong(Event::timeMs));
    return new Run(lastRun(events), skipped);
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

  /** Logs are added to, so a resumed run follows the one before it in the same files. */
  private static List<Event> lastRun(List<Event> events) {
    String last =
        events.stream()
            .filter(event -> event.is("start"))
            .map(event -> String.valueOf(event.run))
            .reduce("", (a, b) -> b);
    Map<Integer, String> runOf = new HashMap<>();
    List<Event> kept = new ArrayList<>();
    for (Event event : events) {
      if (event.is("start")) {
        runOf.put(event.rank, String.valueOf(event.run));
      }
      if (runOf.getOrDefault(event.rank, last).equals(last)) {
        kept.add(event);
      }
    }
    return kept;
  }

  private static @Nullable Event parse(String line) {
    try {
      return JSON.fromJson(line, Event.class);
    } catch (RuntimeException e) {
      return null;
    }
  }
}

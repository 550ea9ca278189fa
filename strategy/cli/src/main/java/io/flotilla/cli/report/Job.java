package io.flotilla.cli.report;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.FieldNamingPolicy;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import io.flotilla.cli.report.Run.Event;
import java.io.IOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The last job in a directory: its last run, and those before it from which that goes on.
 *
 * @param runs are in order, and there is at least one
 * @param otherRuns counts the runs of earlier jobs
 */
record Job(List<Run> runs, int otherRuns, int skippedLines) {
  private static final int FORMAT = 1;
  private static final Gson JSON =
      new GsonBuilder()
          .setFieldNamingPolicy(FieldNamingPolicy.LOWER_CASE_WITH_UNDERSCORES)
          .create();

  /** Reads the logs. A line that a kill cut short is counted and skipped. */
  static Job read(Path directory) throws IOException {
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
                event.format() <= FORMAT,
                "%s has format %s, which needs a newer Flotilla",
                log,
                event.format());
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
    List<Run> all = runsOf(events);
    int first = 0;
    for (int next = 1; next < all.size(); next++) {
      Run run = all.get(next);
      boolean goesOn =
          !all.get(next - 1).endedWell() || run.resumes(Run.of(all.subList(first, next)));
      first = goesOn ? first : next;
    }
    return new Job(all.subList(first, all.size()), first, skipped);
  }

  /** Returns the events of all its runs. */
  Run whole() {
    return Run.of(runs);
  }

  Run last() {
    return runs.get(runs.size() - 1);
  }

  /**
   * Logs are added to, so each run follows the one before it in the same files. What comes before a
   * rank's first start is a failure to join, and is taken for a run of its own.
   */
  private static List<Run> runsOf(List<Event> events) {
    Map<Integer, String> runOf = new HashMap<>();
    Map<String, List<Event>> byRun = new LinkedHashMap<>();
    byRun.put("", new ArrayList<>());
    for (Event event : events) {
      if (event.is("start")) {
        runOf.put(event.rank(), String.valueOf(event.run()));
      }
      byRun
          .computeIfAbsent(runOf.getOrDefault(event.rank(), ""), run -> new ArrayList<>())
          .add(event);
    }
    return byRun.values().stream().filter(own -> !own.isEmpty()).map(Run::new).toList();
  }

  private static @Nullable Event parse(String line) {
    try {
      return JSON.fromJson(line, Event.class);
    } catch (RuntimeException e) {
      return null;
    }
  }
}

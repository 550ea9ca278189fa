package io.flotilla.cli.report;

import static java.util.Objects.requireNonNullElse;

import io.flotilla.cli.report.Run.Event;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** What has befallen a job: its failures, kills, rejoins and resumes. */
final class Timeline {
  /** One thing that happened. Several ranks may have logged it, and the first counts. */
  record Entry(long timeMs, String text) {}

  private Timeline() {}

  static List<Entry> of(Job job) {
    List<Entry> entries = new ArrayList<>();
    for (int i = 0; i < job.runs().size(); i++) {
      Run run = job.runs().get(i);
      if (i > 0) {
        entries.add(new Entry(run.events().get(0).timeMs(), restart(run)));
      }
      entries.addAll(entriesOf(run, i < job.runs().size() - 1));
    }
    return entries;
  }

  /** Says how a run that follows another began. */
  static String restart(Run run) {
    String size = run.all("start").findFirst().map(start -> ", of size " + start.size()).orElse("");
    return run.resumedStep().stream()
            .mapToObj(step -> "The job resumed from step " + step)
            .findFirst()
            .orElse("The job started again")
        + " in a new run"
        + size
        + ".";
  }

  /** Only if a run is over does a log with no goodbye mean a kill. */
  private static List<Entry> entriesOf(Run run, boolean over) {
    Map<String, Long> firstSeen = new LinkedHashMap<>();
    for (Event event : run.events()) {
      if (event.is("membership")) {
        String causes = String.join("; ", requireNonNullElse(event.losses(), List.of()));
        firstSeen.putIfAbsent(
            "Generation %d has ranks %s. %s".formatted(event.generation(), event.ranks(), causes),
            event.timeMs());
      } else if (event.is("failure")) {
        firstSeen.putIfAbsent(String.valueOf(event.reason()), event.timeMs());
      } else if (event.rejoined()) {
        firstSeen.putIfAbsent(
            "Rank %d started again, at %s."
                .formatted(event.rank(), Instant.ofEpochMilli(event.timeMs())),
            event.timeMs());
      }
    }
    if (over) {
      for (Event last : run.lastWordsOfUnended().values()) {
        String when = last.step() > 0 ? " at step " + last.step() : "";
        firstSeen.put(
            "Rank %d was killed: its log stops%s, without a goodbye.".formatted(last.rank(), when),
            last.timeMs());
      }
    }
    return firstSeen.entrySet().stream()
        .map(seen -> new Entry(seen.getValue(), seen.getKey()))
        .sorted(Comparator.comparingLong(Entry::timeMs))
        .toList();
  }
}

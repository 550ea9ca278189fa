package io.flotilla.cli.report;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Maps;
import com.google.common.collect.Multiset;
import com.google.common.collect.Multisets;
import com.google.common.math.IntMath;
import com.google.common.primitives.Doubles;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;

/** Where each rank's time went, and what to make of it. */
final class Analysis {
  /** The share of the time beyond which waiting or transferring is worth a word. */
  private static final double NOTABLE = 0.1;

  /** One rank's totals, over all its lives. */
  static final class Totals {
    final WorkerTimes times = new WorkerTimes();
    long rounds;
    long retransmits;
    long bytes;
    private long bytesOfEarlierLives;
    private boolean ended;

    private void add(Run.Event event) {
      ended = event.is("end");
      if (event.is("start")) {
        times.restart();
        bytesOfEarlierLives = bytes;
      } else if (event.is("round")) {
        // Older logs lack the blocked time. Without overlap it is the round's own.
        double blockedMs =
            requireNonNullElse(event.blockedMs(), event.waitMs() + event.transferMs());
        times.addRound(
            (double) event.timeMs(),
            event.generation(),
            blockedMs,
            event.waitMs(),
            event.transferMs());
        rounds++;
        retransmits += event.retransmits();
        bytes += event.bytesSent();
      } else if (ended) {
        // This total also has what was sent at the first step and in synchronize.
        bytes = Math.max(bytes, bytesOfEarlierLives + event.bytesSent());
      }
    }
  }

  private final Run run;
  private final SortedMap<Integer, Totals> byRank = new TreeMap<>();

  Analysis(Run run) {
    this.run = run;
    run.events()
        .forEach(event -> byRank.computeIfAbsent(event.rank(), rank -> new Totals()).add(event));
  }

  /** Returns the totals of the ranks that had a round. */
  SortedMap<Integer, Totals> totals() {
    return Maps.filterValues(byRank, totals -> totals.rounds > 0);
  }

  /** Returns what went wrong, the gravest first. */
  List<String> mishaps() {
    List<String> findings = new ArrayList<>();
    run.all("failure")
        .findFirst()
        .ifPresent(failure -> findings.add("The run failed. " + failure.reason()));
    Set<Integer> unended = run.lastWordsOfUnended().keySet();
    if (!unended.isEmpty()) {
      findings.add(
          "The logs of ranks " + unended + " stop without a goodbye: killed, or still running.");
    }
    run.all("membership")
        .flatMap(change -> requireNonNullElse(change.losses(), List.<String>of()).stream())
        .findFirst()
        .ifPresent(first ->
            findings.add(
                "The job went on after losing workers, which cost %.1f s. First, %s."
                    .formatted(
                        byRank.values().stream()
                                .mapToDouble(totals -> totals.times.regroupingMs())
                                .max()
                                .orElse(0)
                            / 1e3,
                        first)));
    long rejoins = run.all("start").filter(Run.Event::rejoined).count();
    if (rejoins > 0) {
      findings.add("Workers rejoined " + rejoins + (rejoins == 1 ? " time." : " times."));
    }
    return findings;
  }

  /** Judges the speed, if there were enough rounds. */
  Optional<String> speed() {
    // This is the worker that writes the summary of train: the lowest rank that came to the end.
    return byRank.values().stream()
        .filter(totals -> totals.times.totalMs() > 0)
        .min(Comparator.comparing(totals -> !totals.ended))
        .map(leader -> speed(leader.times));
  }

  private String speed(WorkerTimes leader) {
    double share = leader.communicationShare();
    // A straggler waits for nobody, so waiting is taken over all ranks.
    double waiting =
        byRank.values().stream().mapToDouble(totals -> totals.times.waitingMs()).sum()
            / byRank.values().stream().mapToDouble(totals -> totals.times.totalMs()).sum();
    Multiset<Integer> slowest =
        Multisets.copyHighestCountFirst(
            HashMultiset.create(run.all("round").map(Run.Event::slowestRank).toList()));
    int suspect = slowest.iterator().next();
    double often = (double) slowest.count(suspect) / slowest.size();
    if (waiting > NOTABLE && often > 0.75) {
      return "rank %d is the straggler: it came last to %.0f%% of the rounds, and workers spent %.0f%% of their time waiting."
          .formatted(suspect, 100 * often, 100 * waiting);
    } else if (share <= NOTABLE) {
      return "%.0f%% communication: the run is healthy.".formatted(100 * share);
    }
    Advice advice = Advice.of(run);
    int interval = advice.interval(run.all("round").reduce((a, b) -> b).orElseThrow().interval());
    // The least power of two that would bring the share down to what is not worth a word.
    double needed = interval * share / Math.max(1e-3, 1 - share) * (1 - NOTABLE) / NOTABLE;
    String cause =
        leader.waitingMs() > leader.transferringMs()
            ? " Most of it is waiting, for no one rank: are there more workers than cores?"
            : advice.options();
    return "%.0f%% communication: try interval %d.%s"
        .formatted(
            100 * share,
            IntMath.ceilingPowerOfTwo((int) Doubles.constrainToRange(needed, 2, 1 << 20)),
            cause);
  }
}

package io.flotilla.cli.report;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Maps;
import com.google.common.collect.Multiset;
import com.google.common.collect.Multisets;
import com.google.common.math.IntMath;
import com.google.common.primitives.Doubles;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;

/** Where each rank's time went, and what to make of it. */
final class Analysis {
  /** The share of the time beyond which waiting or transferring is worth a word. */
  private static final double NOTABLE = 0.1;

  /**
   * One rank's totals, from the end of its first round, which pays for starting up.
   *
   * @param regrouping the rounds in which a worker was lost or came back. No interval cures those,
   *     so they are not in the total.
   */
  record Times(
      double compute,
      double waiting,
      double transfer,
      double regrouping,
      long rounds,
      long bytes,
      long retransmits) {
    double total() {
      return compute + waiting + transfer;
    }

    Times plus(Times other) {
      return new Times(
          compute + other.compute,
          waiting + other.waiting,
          transfer + other.transfer,
          regrouping + other.regrouping,
          rounds + other.rounds,
          bytes + other.bytes,
          retransmits + other.retransmits);
    }
  }

  private final Run run;
  private final SortedMap<Integer, Times> times = new TreeMap<>();

  Analysis(Run run) {
    this.run = run;
    Map<Integer, Run.Event> lastRound = new HashMap<>();
    for (Run.Event event : run.events()) {
      if (event.is("start")) {
        lastRound.remove(event.rank());
      } else if (event.is("round")) {
        Run.Event before = lastRound.put(event.rank(), event);
        boolean usual = before != null && before.generation() == event.generation();
        double took = event.waitMs() + event.transferMs();
        times.merge(
            event.rank(),
            new Times(
                before == null ? 0 : event.timeMs() - before.timeMs() - took,
                usual ? event.waitMs() : 0,
                usual ? event.transferMs() : 0,
                usual || before == null ? 0 : took,
                1,
                event.bytesSent(),
                event.retransmits()),
            Times::plus);
      }
    }
  }

  SortedMap<Integer, Times> times() {
    return times;
  }

  /** Returns the findings, the gravest first. */
  List<String> verdict() {
    List<String> findings = new ArrayList<>();
    run.all("failure")
        .findFirst()
        .ifPresent(failure -> findings.add("The run failed. " + failure.reason()));
    Map<Integer, Run.Event> last = new TreeMap<>();
    run.events().forEach(event -> last.put(event.rank(), event));
    Set<Integer> unended = Maps.filterValues(last, event -> !event.is("end")).keySet();
    if (!unended.isEmpty()) {
      findings.add(
          "The logs of ranks " + unended + " stop without a goodbye: killed, or still running.");
    }
    run.all("membership")
        .flatMap(change -> requireNonNullElse(change.losses(), List.<String>of()).stream())
        .findFirst()
        .ifPresent(
            first ->
                findings.add(
                    "The job went on after losing workers, which cost %.1f s. First, %s."
                        .formatted(
                            times.values().stream().mapToDouble(Times::regrouping).max().orElse(0)
                                / 1e3,
                            first)));
    long rejoins = run.all("start").filter(Run.Event::rejoined).count();
    if (rejoins > 0) {
      findings.add("Workers rejoined " + rejoins + (rejoins == 1 ? " time." : " times."));
    }
    findings.add(
        times.values().stream()
            .reduce(Times::plus)
            .filter(all -> all.total() > 0)
            .map(this::speed)
            .orElse("There were too few rounds to judge the speed by."));
    return findings;
  }

  private String speed(Times all) {
    double waiting = all.waiting() / all.total();
    double share = waiting + all.transfer() / all.total();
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
    int interval = run.all("round").reduce((a, b) -> b).orElseThrow().interval();
    // The least power of two that would bring the share down to what is not worth a word.
    double needed = interval * share / Math.max(1e-3, 1 - share) * (1 - NOTABLE) / NOTABLE;
    String cause =
        waiting > share / 2
            ? " Most of it is waiting, for no one rank: are there more workers than cores?"
            : "";
    return "%.0f%% communication: try interval %d.%s"
        .formatted(
            100 * share,
            IntMath.ceilingPowerOfTwo((int) Doubles.constrainToRange(needed, 2, 1 << 20)),
            cause);
  }
}

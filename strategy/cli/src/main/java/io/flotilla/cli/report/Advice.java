package io.flotilla.cli.report;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.Maps;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Combinations;
import io.flotilla.internal.option.Option;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/**
 * Knows which options a run could still take.
 *
 * @param chosen has no option if the log does not say
 * @param hosts is zero if the log does not say
 */
record Advice(Combination chosen, long hosts, boolean sharesHosts) {
  static Advice of(Run run) {
    List<Run.Event> starts = run.all("start").filter(e -> e.localRank() != null).toList();
    long hosts =
        starts.stream()
            .filter(start -> Integer.valueOf(0).equals(start.localRank()))
            .map(Run.Event::rank)
            .distinct()
            .count();
    Combination chosen =
        Combination.parse(
                run.all("strategy")
                    .map(e -> requireNonNullElse(e.name(), ""))
                    .findFirst()
                    .orElse(""))
            .withIf(run.all("strategy").anyMatch(Run.Event::sparseTables), Option.SPARSE_TABLES)
            .withIf(run.all("strategy").anyMatch(Run.Event::otherSlots), Option.OTHER_SLOTS);
    return new Advice(
        chosen, hosts, starts.stream().map(Run.Event::rank).distinct().count() > hosts);
  }

  /** Returns the strategy's interval. A round's is shorter for a fragment, or within a host. */
  int interval(int ofLastRound) {
    return chosen.has(Option.PERIODIC) ? chosen.interval() : ofLastRound;
  }

  /** Returns a sentence on the options that would shorten rounds, or nothing within one host. */
  String options() {
    if (hosts < 2 || Stream.of(Option.PERIODIC, Option.ADAPTIVE).noneMatch(chosen::has)) {
      return "";
    }
    Map<Option, Integer> helpful = new LinkedHashMap<>();
    if (sharesHosts) {
      helpful.put(Option.HIERARCHY, Math.max(1, chosen.interval()));
    }
    helpful.put(Option.QUANTIZATION, 8);
    // Rounds that overlap are hidden already.
    if (!chosen.has(Option.OVERLAP)) {
      helpful.put(Option.STREAMING, 2);
    }
    List<String> calls = new ArrayList<>();
    Combination advised = chosen;
    for (Map.Entry<Option, Integer> next :
        Maps.filterKeys(helpful, o -> !chosen.has(o)).entrySet()) {
      Combination more = advised.with(next.getKey(), next.getValue());
      if (!works(more) && !more.has(Option.CLEAR) && works(more.with(Option.KEEP, 0))) {
        calls.add(Option.KEEP.call());
        more = more.with(Option.KEEP, 0);
      }
      if (works(more)) {
        calls.add(next.getKey().call(next.getValue()));
        advised = more;
      }
    }
    return calls.isEmpty()
        ? ""
        : " Or keep the interval, and add " + String.join(", ", calls) + ".";
  }

  private static boolean works(Combination options) {
    return Combinations.refusalOf(options).isEmpty();
  }
}

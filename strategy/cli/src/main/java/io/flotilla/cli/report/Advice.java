package io.flotilla.cli.report;

import static java.util.Objects.requireNonNullElse;

import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Knows which options a run could still take.
 *
 * @param strategy the calls that made it, or nothing if the log does not say
 * @param hosts is zero if the log does not say
 */
record Advice(String strategy, long hosts, boolean sharesHosts) {
  private static final Pattern PERIODIC = Pattern.compile("periodic\\((\\d{1,9})\\).*");

  static Advice of(Run run) {
    List<Run.Event> starts = run.all("start").filter(e -> e.localRank() != null).toList();
    long hosts =
        starts.stream()
            .filter(start -> Integer.valueOf(0).equals(start.localRank()))
            .map(Run.Event::rank)
            .distinct()
            .count();
    return new Advice(
        run.all("strategy").map(e -> requireNonNullElse(e.name(), "")).findFirst().orElse(""),
        hosts,
        starts.stream().map(Run.Event::rank).distinct().count() > hosts);
  }

  /** Returns the strategy's interval. A round's is shorter for a fragment, or within a host. */
  int interval(int ofLastRound) {
    Matcher periodic = PERIODIC.matcher(strategy);
    return periodic.matches() ? Integer.parseInt(periodic.group(1)) : ofLastRound;
  }

  /** Returns a sentence on the options that would shorten rounds, or nothing within one host. */
  String options() {
    if (hosts < 2 || strategy.isEmpty() || strategy.startsWith("gossip")) {
      return "";
    }
    int interval = interval(0);
    List<String> calls = new ArrayList<>();
    if (sharesHosts && interval > 0 && lacks("withHierarchy")) {
      calls.add("withHierarchy(" + interval + ")");
    }
    if (lacks("withQuantization")) {
      calls.add("withQuantization(8)");
    }
    if (interval >= 4 && interval % 2 == 0 && lacks("withStreaming|withOverlap|withWarmUp|CLEAR")) {
      calls.add("withStreaming(2)");
    }
    return calls.isEmpty()
        ? ""
        : " Or keep the interval, and add " + String.join(", ", calls) + ".";
  }

  private boolean lacks(String calls) {
    return !Pattern.compile(calls).matcher(strategy).find();
  }
}

package io.flotilla.internal.round;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import com.google.common.hash.Hashing;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Group;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;

/** What every worker must have alike: the strategy, and the variables' names, shapes and types. */
final class Job {
  private final List<String> lines;
  private final long fingerprint;

  Job(String strategy, State state) {
    lines = Lists.asList("the strategy " + strategy, state.describe().toArray(String[]::new));
    fingerprint = Hashing.murmur3_128().hashString(String.join("\n", lines), UTF_8).asLong();
  }

  long fingerprint() {
    return fingerprint;
  }

  /** Collects some words from every worker, and fails them all if their jobs differ. */
  SortedMap<Integer, List<String>> gather(Group group, Attempt attempt, Object... words) {
    String own = fingerprint + " " + Joiner.on(' ').join(words);
    SortedMap<Integer, List<String>> all =
        Maps.transformValues(attempt.allGather(own), Splitter.on(' ')::splitToList);
    if (all.values().stream().anyMatch(theirs -> Long.parseLong(theirs.get(0)) != fingerprint)) {
      throw group.abort(
          "the workers are not running the same job: "
              + difference(attempt.allGather(String.join("\n", lines))));
    }
    return new TreeMap<>(Maps.transformValues(all, theirs -> theirs.subList(1, theirs.size())));
  }

  private static String difference(SortedMap<Integer, String> jobs) {
    int first = jobs.firstKey();
    String job = requireNonNull(jobs.get(first));
    Map.Entry<Integer, String> other =
        jobs.entrySet().stream().filter(e -> !e.getValue().equals(job)).findFirst().orElseThrow();
    Set<String> ours = ImmutableSet.copyOf(Splitter.on('\n').split(job));
    Set<String> theirs = ImmutableSet.copyOf(Splitter.on('\n').split(other.getValue()));
    return "rank %d has %s, but rank %d has %s"
        .formatted(first, only(ours, theirs), other.getKey(), only(theirs, ours));
  }

  private static String only(Set<String> these, Set<String> those) {
    return Sets.difference(these, those).stream().findFirst().orElse("no such variable");
  }
}

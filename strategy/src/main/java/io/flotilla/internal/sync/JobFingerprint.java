package io.flotilla.internal.sync;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import com.google.common.base.Suppliers;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Sets;
import com.google.common.hash.Hashing;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Group;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.function.Supplier;
import java.util.stream.Stream;

/** What every worker must have alike: the strategy, and the variables' names, shapes and types. */
public final class JobFingerprint {
  private final Group group;
  private final String name;
  private final Supplier<String> description;

  /**
   * Describes one training op.
   *
   * @param name the op's, which only a newcomer must have like its donor
   * @param state is asked at the first step, when the optimizer has made all its slots
   */
  public JobFingerprint(Group group, String name, String strategy, Supplier<ModelState> state) {
    this.group = group;
    this.name = name;
    description =
        Suppliers.memoize(
            () -> "the strategy " + strategy + "\n" + String.join("\n", state.get().describe()));
  }

  long hashOfRun(int number) {
    return Hashing.murmur3_128()
        .newHasher()
        .putLong(hash())
        .putString(name, UTF_8)
        .putInt(number)
        .hash()
        .asLong();
  }

  long hash() {
    return Hashing.murmur3_128().hashString(description.get(), UTF_8).asLong();
  }

  /** Fails all workers unless the given hashes of their jobs are this one's. */
  void checkEqual(Attempt attempt, Stream<Long> hashes) {
    long own = hash();
    if (hashes.anyMatch(theirs -> theirs != own)) {
      throw mismatch(attempt.allGather(description.get()));
    }
  }

  private IllegalStateException mismatch(SortedMap<Integer, String> jobs) {
    int first = jobs.firstKey();
    String job = requireNonNull(jobs.get(first));
    Map.Entry<Integer, String> other =
        jobs.entrySet().stream().filter(e -> !e.getValue().equals(job)).findFirst().orElseThrow();
    Set<String> ours = ImmutableSet.copyOf(Splitter.on('\n').split(job));
    Set<String> theirs = ImmutableSet.copyOf(Splitter.on('\n').split(other.getValue()));
    return group.abort(
        GroupFailureException.Kind.MISMATCH,
        other.getKey(),
        "the workers are not running the same job: rank %d has %s, but rank %d has %s"
            .formatted(first, only(ours, theirs), other.getKey(), only(theirs, ours)));
  }

  private static String only(Set<String> these, Set<String> those) {
    return Sets.difference(these, those).stream().findFirst().orElse("no such variable");
  }
}

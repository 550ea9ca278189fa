package io.flotilla.internal.observe;

import com.google.common.collect.ContiguousSet;
import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Loggers;
import java.time.Duration;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/** Keeps a worker's totals, and passes each round and each change of the group on to sinks. */
public final class Recorder {
  private static final Logger log = Loggers.of(Recorder.class);

  /** What the rounds have come to so far. */
  public record Totals(
      long rounds,
      Duration blocked,
      Optional<RoundRecord> lastRound,
      SortedMap<Integer, String> departures) {
    /** Are those of a worker that has had no round. */
    public static final Totals NONE =
        new Totals(0, Duration.ZERO, Optional.empty(), ImmutableSortedMap.of());
  }

  private final Group group;
  private final List<Sink> sinks;
  private final Set<Integer> everPresent = new HashSet<>();
  private long rounds;
  private long blockedNs;
  private long blockedAtLastRoundNs;
  private long retransmits;
  private @Nullable RoundRecord last;
  private int seenChanges;
  private int generation;
  private List<Integer> ranks;
  private ImmutableSortedMap<Integer, String> departures = ImmutableSortedMap.of();
  private boolean settled;
  private boolean failed;

  /** Starts from a group in which every rank is present. */
  public Recorder(Group group, List<Sink> sinks) {
    this.group = group;
    this.sinks = sinks;
    ranks = IntStream.range(0, group.size()).boxed().toList();
    everPresent.addAll(Sets.difference(Set.copyOf(ranks), group.ranksYetToJoin()));
  }

  /** Returns the totals. */
  public synchronized Totals totals() {
    return new Totals(rounds, Duration.ofNanos(blockedNs), Optional.ofNullable(last), departures);
  }

  /** Returns whether any sink would use a round's drift. */
  public boolean wantsDrift() {
    for (Sink sink : sinks) {
      if (sink.wantsDrift()) {
        return true;
      }
    }
    return false;
  }

  /** Records the round of training that a communicator has just finished. */
  public synchronized void onRound(
      Communicator communicator, long step, int interval, long bytes, long tookNs, double drift) {
    checkMembership();
    long before = retransmits;
    retransmits = group.retransmits();
    RoundRecord round =
        new RoundRecord(
            step,
            interval,
            bytes,
            Duration.ofNanos(communicator.waitedNs()),
            Duration.ofNanos(tookNs - communicator.waitedNs()),
            Duration.ofNanos(blockedNs - blockedAtLastRoundNs),
            communicator.slowestRank(),
            drift,
            Math.max(0, retransmits - before),
            generation,
            ranks);
    last = round;
    blockedAtLastRoundNs = blockedNs;
    rounds++;
    sinks.forEach(sink -> sink.onRound(round));
  }

  /** Records for how long a round held training up, which is less than it took if it overlaps. */
  public synchronized void onBlocked(long ns) {
    blockedNs += ns;
  }

  /** Runs rounds of any kind, and records their failure or what they did to the group. */
  public void record(Runnable rounds) {
    try {
      rounds.run();
    } catch (IllegalStateException e) {
      onFailure(String.valueOf(e.getMessage()));
      throw e;
    }
    checkMembership();
  }

  /** Tells the sinks if the last round had other workers than the one before. */
  private synchronized void checkMembership() {
    // A goodbye takes effect some rounds after it is heard, so we look until it has.
    if (seenChanges == group.changes() && settled) {
      return;
    }
    seenChanges = group.changes();
    List<Integer> now = group.ranksAtLastRound();
    int generationNow = group.generationAtLastRound();
    settled = now.equals(group.ranks()) && generationNow == group.generation();
    if (generationNow >= 0 && (generation != generationNow || !ranks.equals(now))) {
      ImmutableSortedMap<Integer, String> before = departures;
      departures = departuresFrom(now);
      Collection<String> losses =
          Maps.filterKeys(departures, rank -> !before.containsKey(rank)).values();
      generation = generationNow;
      ranks = now;
      if (losses.isEmpty()) {
        log.info("Generation {} has ranks {}.", generation, ranks);
      } else {
        log.warn("Generation {} has ranks {}. {}", generation, ranks, String.join("; ", losses));
      }
      sinks.forEach(sink -> sink.onMembershipChange(generation, ranks, losses));
    }
  }

  /** Returns whether a round has thrown. */
  public synchronized boolean hasFailed() {
    return failed;
  }

  /** Says why each rank is missing. A worker that was not lost has left before the others ended. */
  private ImmutableSortedMap<Integer, String> departuresFrom(List<Integer> present) {
    SortedMap<Integer, String> missing = new TreeMap<>();
    Map<Integer, String> losses = group.losses();
    everPresent.addAll(present);
    for (int rank :
        Sets.difference(ContiguousSet.closedOpen(0, group.size()), Set.copyOf(present))) {
      String early =
          "rank %d left early, and had no part in the rounds from step %d on"
              .formatted(rank, (last == null ? 0 : last.step()) + 1);
      String why = everPresent.contains(rank) ? early : "rank " + rank + " has not joined";
      missing.put(rank, departures.getOrDefault(rank, losses.getOrDefault(rank, why)));
    }
    return ImmutableSortedMap.copyOf(missing);
  }

  /** Records why this worker cannot go on. Only the first reason counts. */
  private synchronized void onFailure(String reason) {
    if (!failed) {
      failed = true;
      sinks.forEach(sink -> sink.onFailure(reason));
    }
  }
}

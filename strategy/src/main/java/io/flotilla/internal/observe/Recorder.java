package io.flotilla.internal.observe;

import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Loggers;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/** Keeps a worker's totals, and passes each round and each change of the group on to sinks. */
public final class Recorder {
  private static final Logger log = Loggers.of(Recorder.class);

  /** What the rounds have come to so far. */
  public record Totals(long rounds, Duration blocked, Optional<RoundRecord> lastRound) {
    /** Are those of a worker that has had no round. */
    public static final Totals NONE = new Totals(0, Duration.ZERO, Optional.empty());
  }

  private final Group group;
  private final List<Sink> sinks;
  private long rounds;
  private long blockedNs;
  private long blockedAtLastRoundNs;
  private long retransmits;
  private @Nullable RoundRecord last;
  private int seenChanges;
  private int generation;
  private List<Integer> ranks;
  private boolean settled;
  private boolean failed;

  /** Starts from a group in which every rank is present. */
  public Recorder(Group group, List<Sink> sinks) {
    this.group = group;
    this.sinks = sinks;
    ranks = IntStream.range(0, group.size()).boxed().toList();
  }

  /** Returns the totals. */
  public synchronized Totals totals() {
    return new Totals(rounds, Duration.ofNanos(blockedNs), Optional.ofNullable(last));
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

  /** Tells the sinks if the last round had other workers than the one before. */
  public synchronized void checkMembership() {
    // A goodbye takes effect some rounds after it is heard, so we look until it has.
    if (seenChanges == group.changes() && settled) {
      return;
    }
    seenChanges = group.changes();
    List<Integer> now = group.ranksAtLastRound();
    settled = now.equals(group.ranks());
    if (generation != group.generation() || !ranks.equals(now)) {
      Collection<String> losses =
          generation == group.generation() ? List.of() : group.losses().values();
      generation = group.generation();
      ranks = now;
      if (losses.isEmpty()) {
        log.info("Generation {} has ranks {}.", generation, ranks);
      } else {
        log.warn("Generation {} has ranks {}. {}", generation, ranks, String.join("; ", losses));
      }
      sinks.forEach(sink -> sink.onMembershipChange(generation, ranks, losses));
    }
  }

  /** Records why this worker cannot go on. Only the first reason counts. */
  public synchronized void onFailure(String reason) {
    if (!failed) {
      failed = true;
      sinks.forEach(sink -> sink.onFailure(reason));
    }
  }
}

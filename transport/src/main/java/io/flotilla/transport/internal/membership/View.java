package io.flotilla.transport.internal.membership;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.MultimapBuilder;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * A generation of the group. Everyone who installs it builds the very same one.
 *
 * @param seats in ring order: by host, so that the ring leaves each host once, and then by rank
 */
public record View(int generation, ImmutableList<Seat> seats) {
  /**
   * A member's place.
   *
   * @param progress where it stood when it agreed to this generation
   * @param enteredAfter it takes part in the rounds after this one
   * @param donor who gives it the model after that round, or null if it has one
   */
  public record Seat(Member member, Progress progress, long enteredAfter, @Nullable Member donor) {}

  /** Builds a generation from its members' reports, of which one at least has the model. */
  static View of(int generation, Collection<Report> reports) {
    List<Report> byRank =
        reports.stream().sorted(Comparator.comparingInt(r -> r.member().rank())).toList();
    List<Report> holders = byRank.stream().filter(r -> r.proposedAt().hasState()).toList();
    List<Report> active = holders.stream().filter(r -> !r.proposedAt().atBarrier()).toList();
    // A newcomer enters after the first round, or the first barrier, that no worker has finished.
    long round = holders.stream().mapToLong(r -> r.proposedAt().done(0)).max().orElseThrow() + 1;
    long barrier = round - round % Progress.BARRIER + Progress.BARRIER;
    ListMultimap<String, Seat> byHost = MultimapBuilder.linkedHashKeys().arrayListValues().build();
    for (Report report : byRank) {
      Progress at = report.proposedAt();
      byHost.put(
          report.member().host(),
          at.hasState()
              ? new Seat(report.member(), at, at.enteredAfter(), null)
              : new Seat(
                  report.member(),
                  at,
                  active.isEmpty() || at.atBarrier() ? barrier : round,
                  donor(report, active.isEmpty() ? holders : active)));
    }
    return new View(generation, ImmutableList.copyOf(byHost.values()));
  }

  /** Returns the seat of a rank, if it has one. */
  public @Nullable Seat seat(int rank) {
    for (int i = 0; i < seats.size(); i++) {
      if (seats.get(i).member().rank() == rank) {
        return seats.get(i);
      }
    }
    return null;
  }

  /** Returns whether some member had finished a round before this generation. */
  boolean finished(int communicator, long sequence) {
    for (int i = 0; i < seats.size(); i++) {
      if (seats.get(i).progress().done(communicator) >= sequence) {
        return true;
      }
    }
    return false;
  }

  /** Returns whether a worker has finished a round that came after this generation was agreed. */
  boolean isInEffectAt(Progress progress) {
    return IntStream.range(0, progress.done().size())
        .anyMatch(communicator -> !finished(communicator, progress.done(communicator)));
  }

  private static Member donor(Report newcomer, List<Report> candidates) {
    return candidates.stream()
        .map(Report::member)
        .filter(member -> newcomer.neighbours().contains(member.rank()))
        .findFirst()
        .orElse(candidates.get(0).member());
  }
}

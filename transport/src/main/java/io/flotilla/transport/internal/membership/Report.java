package io.flotilla.transport.internal.membership;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Stream;

/**
 * All that a worker has to say. Only its author changes it; everyone passes on the newest version.
 *
 * @param reason why it stopped, if it failed or aborted
 * @param proposedAt its standing when it made the proposal, which a generation is built from
 * @param waiting whether it has been waiting in a round for some time
 * @param neighbours the ranks it can exchange data with, or none if it can with all
 * @param notes small values that the workers of a round show each other
 */
public record Report(
    Member member,
    long version,
    Fate fate,
    String reason,
    Proposal proposal,
    Standing proposedAt,
    Standing standing,
    boolean waiting,
    List<Integer> neighbours,
    Map<String, String> notes) {

  /** What has become of a worker. */
  public enum Fate {
    ALIVE,
    /** It finished, between rounds. */
    LEFT,
    /** It cannot go on, which is as good as dead. */
    FAILED,
    /** Nobody may go on. */
    ABORTED
  }

  /** Refuses a report that came off the wire with a field missing. */
  public Report {
    Stream.of(member, fate, reason, proposal, proposedAt, standing)
        .forEach(Objects::requireNonNull);
    neighbours = ImmutableList.copyOf(neighbours);
    notes = ImmutableMap.copyOf(notes);
  }

  /** Returns what every founder is known to say at the start. */
  static Report founding(Member member) {
    Standing start = Standing.FOUNDER;
    return new Report(
        member, 0, Fate.ALIVE, "", Proposal.FOUNDING, start, start, false, List.of(), Map.of());
  }

  /** Returns whether this worker has said that it will not come to a round. */
  boolean skips(int lane, long position) {
    return standing.done(lane) < position
        && (fate == Fate.LEFT
            || (standing.parked() && position < standing.met() + Standing.MEETING));
  }
}

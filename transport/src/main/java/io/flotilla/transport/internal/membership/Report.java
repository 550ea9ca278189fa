package io.flotilla.transport.internal.membership;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * All that a worker has to say. Only its author changes it; everyone passes on the newest version.
 *
 * @param fault why it has stopped, or null while it is alive
 * @param proposedAt its progress when it made the proposal, which a generation is built from
 * @param waiting whether it has been waiting in a round for some time
 * @param neighbours the ranks it can exchange data with, or none if it can with all
 * @param notes small values that the workers of a round show each other
 * @param saves its latest parts of checkpoints
 * @param stopVotes for each training loop that is to stop, the last step that it may take
 * @param preempted whether it has been asked to end
 */
public record Report(
    Member member,
    long version,
    Status status,
    @Nullable Fault fault,
    Proposal proposal,
    Progress proposedAt,
    Progress progress,
    boolean waiting,
    List<Integer> neighbours,
    Map<String, String> notes,
    List<Save> saves,
    Map<String, Long> stopVotes,
    boolean preempted) {

  /** What has become of a worker. */
  public enum Status {
    ALIVE,
    /**
     * It has been closed between rounds, and does not know yet whether that was for an exception.
     * Later rounds wait for its last word, which is one of the next two.
     */
    LEAVING,
    /** It finished, between rounds. */
    LEFT,
    /** It cannot go on, and the others treat it as dead. */
    FAILED,
    /** Nobody may go on. */
    ABORTED
  }

  /** Copies its arguments, and refuses a report that has stopped for no reason. */
  public Report {
    checkArgument((status == Status.ALIVE) == (fault == null));
    neighbours = ImmutableList.copyOf(neighbours);
    notes = ImmutableMap.copyOf(notes);
    saves = ImmutableList.copyOf(saves);
    stopVotes = ImmutableMap.copyOf(stopVotes);
  }

  /** Returns what every founder is known to say at the start. */
  static Report founding(Member member) {
    Progress start = Progress.FOUNDER;
    return new Report(
        member,
        0,
        Status.ALIVE,
        null,
        Proposal.FOUNDING,
        start,
        start,
        false,
        List.of(),
        Map.of(),
        List.of(),
        Map.of(),
        false);
  }

  /** Returns this as the report of a worker that has finished. */
  Report asLeft() {
    return new Report(
        member,
        version,
        Status.LEFT,
        fault,
        proposal,
        proposedAt,
        progress,
        waiting,
        neighbours,
        notes,
        saves,
        stopVotes,
        preempted);
  }

  /** Returns whether this worker has been closed between rounds, and has not failed since. */
  boolean isClosed() {
    return status == Status.LEAVING || status == Status.LEFT;
  }

  /** Returns whether this worker has said that it will not come to a round. */
  boolean skips(int communicator, long sequence) {
    return progress.done(communicator) < sequence
        && (status == Status.LEFT
            || (progress.atBarrier() && sequence < progress.lastBarrier() + Progress.BARRIER));
  }
}

package io.flotilla.transport.internal.membership;

import java.util.HashMap;
import java.util.Map;

/**
 * Agrees on one step at which all workers stop a training loop, whatever their strategy is.
 *
 * <p>A worker checks between steps, and each check permits it one more. As soon as it hears that a
 * stop is wanted it votes for the last step that it is permitted, also from within a round. The
 * largest vote wins, so no worker has passed it. Votes are kept by the name of the loop.
 *
 * <p>It is not thread-safe. {@link MembershipMonitor} guards it.
 */
final class StopAgreement {
  private final Membership membership;
  private final Map<String, Long> votes;
  private final Map<String, Long> permitted = new HashMap<>();

  StopAgreement(Membership membership) {
    this.membership = membership;
    votes = membership.local().stopVotes;
  }

  /** Votes, or raises this worker's vote to another's. */
  void vote(String loop, long atLeast) {
    Long before = votes.get(loop);
    long vote = Math.max(atLeast, before == null ? permitted.getOrDefault(loop, 0L) : before);
    if (before == null || vote > before) {
      votes.put(loop, vote);
      membership.publish();
    }
  }

  StopVerdict check(String loop, long stepsDone) {
    Long last = votes.get(loop);
    if (last == null) {
      permitted.put(loop, stepsDone + 1);
    }
    if (last == null || stepsDone < last) {
      return StopVerdict.GO_ON;
    }
    boolean allVoted =
        membership
            .others()
            .filter(report -> report.status() == Report.Status.ALIVE)
            .allMatch(report -> report.stopVotes().containsKey(loop));
    return allVoted ? StopVerdict.STOP : StopVerdict.WAIT;
  }

  /** Tells the others that this worker has been asked to end. */
  void markPreempted() {
    membership.local().preempted = true;
    membership.publish();
  }

  /** Returns whether the job could go on without all the workers that have been asked to end. */
  boolean canSparePreempted(Rules rules) {
    long preempted = membership.reports().stream().filter(Report::preempted).count();
    return rules.isElastic()
        && membership.others().anyMatch(r -> r.status() == Report.Status.ALIVE && !r.preempted())
        && rules.size() - membership.losses().size() - preempted >= rules.minWorkers();
  }
}

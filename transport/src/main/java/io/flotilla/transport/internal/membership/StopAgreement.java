package io.flotilla.transport.internal.membership;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.HashMap;
import java.util.Map;

/**
 * Agrees on one step at which all workers stop a training loop, whatever their strategy is.
 *
 * <p>A worker checks between steps, and each check permits it one more. As soon as it hears that a
 * stop is wanted it votes for the last step that it is permitted, also from within a round. The
 * largest vote wins, so no worker has passed it. Votes are kept by the name of the loop.
 */
public final class StopAgreement {
  private final Object lock;

  @GuardedBy("lock")
  private final Membership membership;

  @GuardedBy("lock")
  private final Map<String, Long> votes;

  @GuardedBy("lock")
  private final Map<String, Long> permitted = new HashMap<>();

  StopAgreement(Object lock, Membership membership) {
    this.lock = lock;
    this.membership = membership;
    votes = membership.local().stopVotes;
  }

  /** Asks all workers to stop a loop at one step. */
  public void request(String loop) {
    synchronized (lock) {
      vote(loop, 0);
    }
  }

  /** Returns whether any worker is known to have asked that. */
  public boolean isRequested(String loop) {
    synchronized (lock) {
      return votes.containsKey(loop);
    }
  }

  /** Says what a loop does after so many steps. */
  public StopVerdict check(String loop, long stepsDone) {
    synchronized (lock) {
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
  }

  /** Tells the others that this worker has been asked to end. */
  public void markPreempted() {
    synchronized (lock) {
      membership.local().preempted = true;
      membership.publish();
    }
  }

  /** Returns whether an elastic job could go on without all that have been asked to end. */
  public boolean canSparePreempted(Rules rules) {
    synchronized (lock) {
      long preempted = membership.reports().stream().filter(Report::preempted).count();
      return membership.others().anyMatch(r -> r.status() == Report.Status.ALIVE && !r.preempted())
          && rules.size() - membership.losses().size() - preempted >= rules.minWorkers();
    }
  }

  /** Answers the votes of another worker, unless this one has stopped. */
  void onReport(Report report) {
    synchronized (lock) {
      if (membership.halt() == null) {
        for (Map.Entry<String, Long> vote : report.stopVotes().entrySet()) {
          vote(vote.getKey(), vote.getValue());
        }
      }
    }
  }

  /** Votes, or raises this worker's vote to another's. */
  @GuardedBy("lock")
  private void vote(String loop, long atLeast) {
    Long before = votes.get(loop);
    long vote = Math.max(atLeast, before == null ? permitted.getOrDefault(loop, 0L) : before);
    if (before == null || vote > before) {
      votes.put(loop, vote);
      membership.publish();
    }
  }
}

package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.GroupFailureException.Kind;
import java.util.List;
import java.util.Set;
import java.util.SortedMap;
import java.util.function.IntSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The only way to a worker's {@link Membership}, and the owner of its lock. {@link #rounds()},
 * {@link #saves()} and {@link #stops()} each do one more job on the same reports, under the same
 * lock.
 *
 * <p>Each method is one atomic step, and none blocks or returns anything that can change. A thread
 * that polls reads {@link #changes()}, which takes no lock, and asks again only when that has
 * moved.
 */
public final class MembershipMonitor {
  /** What a running group makes of a worker that looks for it. */
  public enum Applicant {
    /** It has been heard of before. */
    KNOWN,
    JOB_HAS_ENDED,
    RANK_IS_TAKEN,
    RANK_IS_FREE
  }

  private static final String CLOSED = "it has been closed";

  @GuardedBy("this")
  private final Membership membership;

  private final RoundMonitor rounds;
  private final SaveLedger saves;
  private final StopAgreement stops;

  private final Member self;
  private final Rules rules;
  private final IntSupplier changes;

  /**
   * Starts from the founding group. A worker that is not in it only listens until it asks to enter.
   *
   * @param onReport called under the lock when {@link #takeOwnReport} has something new
   */
  public MembershipMonitor(
      Member self, List<Member> founders, Rules rules, long nowNs, Runnable onReport) {
    this.self = self;
    this.rules = rules;
    Membership state = new Membership(self, founders, rules, nowNs, onReport);
    membership = state;
    rounds = new RoundMonitor(this, state);
    saves = new SaveLedger(this, state);
    stops = new StopAgreement(this, state);
    changes = state::changes;
  }

  /** Returns this worker. */
  public Member self() {
    return self;
  }

  /** Returns the rules of the job. */
  public Rules rules() {
    return rules;
  }

  /** Returns a count that moves whenever anything here does. */
  public int changes() {
    return changes.getAsInt();
  }

  /** Returns what the thread of a round tells and asks. */
  public RoundMonitor rounds() {
    return rounds;
  }

  /** Returns who has saved which checkpoints. */
  public SaveLedger saves() {
    return saves;
  }

  /** Returns the votes on where training loops stop. */
  public StopAgreement stops() {
    return stops;
  }

  // What the control thread tells and asks.

  /** Takes in a report, and returns whether it is news that should be passed on. */
  @CanIgnoreReturnValue
  public synchronized boolean receive(Report report, long nowNs) {
    if (!membership.receive(report, nowNs)) {
      return false;
    }
    stops.onReport(report);
    return true;
  }

  /** Notes a sign of life, however it came. */
  public synchronized void heard(int rank, long nowNs) {
    membership.heard(rank, nowNs);
  }

  /** Notes that a member's process has ended, after all that it sent was received. */
  public synchronized void died(Member member, long nowNs) {
    membership.died(member.id(), nowNs);
  }

  /** Lets time pass. Call it several times within the timeout. */
  public synchronized void tick(long nowNs) {
    membership.tick(nowNs);
  }

  /** Returns this worker's report if it has changed since it was last taken. */
  public synchronized @Nullable Report takeOwnReport() {
    return membership.takeOwnReport();
  }

  /** Returns the newest report of each worker that has made one and is not gone. */
  public synchronized List<Report> reports() {
    return membership.reports().stream().filter(report -> report.version() > 0).toList();
  }

  /** Says how to answer a worker that looks for the group. */
  public synchronized Applicant classify(Member caller) {
    if (membership.report(caller.id()) != null) {
      return Applicant.KNOWN;
    } else if (membership.halt() != null) {
      return Applicant.JOB_HAS_ENDED;
    }
    return membership.isTaken(caller.rank()) ? Applicant.RANK_IS_TAKEN : Applicant.RANK_IS_FREE;
  }

  /** Returns the ranks whose workers have died, left or not yet come. */
  public synchronized List<Integer> freeRanks() {
    return membership.freeRanks();
  }

  /** Returns whether a worker is a member that may have more to say. */
  public synchronized boolean isAlive(Member member) {
    Report report = membership.report(member.id());
    return report != null
        && (report.status() == Report.Status.ALIVE || report.status() == Report.Status.LEAVING)
        && membership.isMember(member.id());
  }

  /** Returns the ranks with which this worker exchanges data, or none if it may with all. */
  public synchronized List<Integer> neighbours() {
    return requireNonNull(membership.report(self.id())).neighbours();
  }

  // What any thread may ask.

  /** Returns this worker and the members that have not left, by rank. */
  public synchronized List<Member> members() {
    return membership.present();
  }

  /** Returns the generation last agreed on, or -1 before a newcomer's first. */
  public synchronized int lastGeneration() {
    View view = membership.view();
    return view == null ? -1 : view.generation();
  }

  /** Returns the ranks whose workers were lost and not replaced, each with the cause. */
  public synchronized SortedMap<Integer, Fault> losses() {
    return membership.losses();
  }

  /** Returns the ranks of which no worker has ever been in the group. */
  public synchronized Set<Integer> ranksYetToJoin() {
    return membership.ranksYetToJoin();
  }

  // Stopping.

  /** Returns why this worker may do no more rounds, or null if it may. */
  public synchronized @Nullable Fault halt() {
    return membership.halt();
  }

  /** Throws if this worker may do no more rounds. */
  public synchronized void checkRunning() {
    if (membership.halt() != null) {
      throw halted();
    }
  }

  /** Ends this worker's part, unless it has ended already, and returns the exception for it. */
  @CanIgnoreReturnValue
  public synchronized GroupFailureException stop(Report.Status status, Fault fault) {
    membership.stop(status, fault);
    return halted();
  }

  /**
   * Says a provisional goodbye, and returns true. Within a round that is a failure, and it returns
   * false.
   */
  public synchronized boolean leave() {
    boolean leaves = !rounds.isInRound() && membership.halt() == null;
    membership.stop(
        leaves ? Report.Status.LEAVING : Report.Status.FAILED,
        new Fault(Kind.CLOSED, self.rank(), leaves ? CLOSED : "it was closed during a round"));
    return leaves;
  }

  /** Says, as this worker's last word, that it has finished. A failure before it stands. */
  public synchronized void finish() {
    membership.stop(Report.Status.LEFT, new Fault(Kind.CLOSED, self.rank(), CLOSED));
  }

  /** Returns whether this worker has said goodbye, and another may yet wait for its last word. */
  public synchronized boolean isLastWordAwaited() {
    return membership.local().status == Report.Status.LEAVING && isAnyOtherRunning();
  }

  /** Returns whether another member may still do rounds. */
  public synchronized boolean isAnyOtherRunning() {
    return membership.others().anyMatch(report -> report.status() == Report.Status.ALIVE);
  }

  /** Returns what has become of this worker. */
  public synchronized Report.Status status() {
    return membership.local().status;
  }

  @GuardedBy("this")
  private GroupFailureException halted() {
    Fault fault = requireNonNull(membership.halt());
    return new GroupFailureException(
        fault.kind(), fault.rank(), "Rank " + self.rank() + " cannot go on: " + fault.reason());
  }
}

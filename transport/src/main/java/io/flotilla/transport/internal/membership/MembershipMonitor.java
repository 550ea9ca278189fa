package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.function.IntSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The only way to a worker's {@link Membership} and {@link RoundCoordinator}, and the owner of
 * their lock. The control thread, the threads that run rounds and the user's threads all come here.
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

  /**
   * What a round that has waited for long can learn of the others.
   *
   * @param late names the workers that have not come to the round, or is empty
   * @param allWait whether a generation is in force in which every other worker waits too
   */
  public record Stall(String late, boolean allWait, int changes) {}

  @GuardedBy("this")
  private final Membership membership;

  @GuardedBy("this")
  private final RoundCoordinator coordinator;

  @GuardedBy("this")
  private final StopAgreement stops;

  /** The communicators on which other workers depend right now. */
  @GuardedBy("this")
  private final BitSet inRound = new BitSet();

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
    coordinator = new RoundCoordinator(state);
    stops = new StopAgreement(state);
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

  // What the control thread tells and asks.

  /** Takes in a report, and returns whether it is news that should be passed on. */
  @CanIgnoreReturnValue
  public synchronized boolean receive(Report report, long nowNs) {
    if (!membership.receive(report, nowNs)) {
      return false;
    }
    if (membership.halt() == null) {
      for (Map.Entry<String, Long> vote : report.stopVotes().entrySet()) {
        stops.vote(vote.getKey(), vote.getValue());
      }
    }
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

  /** Reports how far this worker is, if a worker that leaves needs to know, or one that waits. */
  public synchronized void reportProgressIfAwaited(boolean byWaitersToo) {
    coordinator.reportProgressIfAwaited(byWaitersToo);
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

  /** Returns who was in the group at this worker's last round. */
  public synchronized Roster rosterAtLastRound() {
    return coordinator.rosterAtLastRound();
  }

  /** Returns the generation last agreed on, or -1 before a newcomer's first. */
  public synchronized int lastGeneration() {
    View view = membership.view();
    return view == null ? -1 : view.generation();
  }

  /** Returns the ranks whose workers were lost and not replaced, each with the cause. */
  public synchronized SortedMap<Integer, String> losses() {
    return membership.losses();
  }

  /** Returns the ranks of which no worker has ever been in the group. */
  public synchronized Set<Integer> ranksYetToJoin() {
    return membership.ranksYetToJoin();
  }

  /** Returns whether, as of this worker's last round, a newcomer waits for the next barrier. */
  public synchronized boolean isBarrierAwaited() {
    return coordinator.isBarrierAwaited();
  }

  /**
   * Has this newcomer enter at a barrier, and not after a round. Call it before it asks to enter.
   */
  public synchronized void enterAtBarrier() {
    coordinator.begin(0, true);
  }

  /** Returns whether this worker has rejoined and is yet to be given the model. */
  public synchronized boolean isNewcomer() {
    return coordinator.isNewcomer();
  }

  // Stopping.

  /** Returns why this worker may do no more rounds, or null if it may. */
  public synchronized @Nullable String halt() {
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
  public synchronized IllegalStateException stop(Report.Status status, String reason) {
    membership.stop(status, reason);
    return halted();
  }

  /**
   * Says a provisional goodbye, and returns true. Within a round that is a failure, and it returns
   * false.
   */
  public synchronized boolean leave() {
    boolean leaves = inRound.isEmpty() && membership.halt() == null;
    membership.stop(
        leaves ? Report.Status.LEAVING : Report.Status.FAILED,
        leaves ? "it has been closed" : "it was closed during a round");
    return leaves;
  }

  /** Returns whether a worker that has left may go, because nobody alive still needs its data. */
  public synchronized boolean othersCaughtUp(long nowNs) {
    return coordinator.othersCaughtUp(nowNs);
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

  // Saving and stopping together. StopAgreement and RoundCoordinator describe each step.

  /** Notes that this worker has written its part of a checkpoint. */
  public synchronized Save announceSave(String id) {
    return coordinator.announceSave(id);
  }

  /** Says what has become of a rank's part of a checkpoint that this worker has saved. */
  public synchronized Save.Part partOf(Save save, int rank) {
    return coordinator.partOf(save, rank);
  }

  /** Asks all workers to stop a training loop at one step. */
  public synchronized void requestStop(String loop) {
    stops.vote(loop, 0);
  }

  /** Says what a training loop does after so many steps. */
  public synchronized StopVerdict checkStop(String loop, long stepsDone) {
    return stops.check(loop, stepsDone);
  }

  /** Tells the others that this worker has been asked to end. */
  public synchronized void markPreempted() {
    stops.markPreempted();
  }

  /** Returns whether the job could go on without all the workers that have been asked to end. */
  public synchronized boolean canSparePreempted() {
    return stops.canSparePreempted(rules);
  }

  // What the thread of a round tells and asks.

  /** Notes that a communicator is busy, or throws if this worker may do no more rounds. */
  public synchronized void enterRound(int communicator) {
    checkRunning();
    inRound.set(communicator);
  }

  /** Notes that no other worker waits for a communicator any more. */
  public synchronized void exitRound(int communicator) {
    inRound.clear(communicator);
  }

  /** Returns whether any communicator is in a round. */
  public synchronized boolean isInRound() {
    return !inRound.isEmpty();
  }

  /** Begins a communicator's next round, or the next barrier, and returns its sequence number. */
  public synchronized long begin(int communicator, boolean barrier) {
    return coordinator.begin(communicator, barrier);
  }

  /** Has the newcomers admitted anew, because this worker could not hand them the model. */
  public synchronized void readmitNewcomers(long nowNs) {
    membership.requestEntry(nowNs);
  }

  /** Returns how many barriers this worker has passed. */
  public synchronized long barriers() {
    return membership.local().tracker.snapshot().lastBarrier() / Progress.BARRIER;
  }

  /** Tells the others which ranks this worker can exchange data with. */
  public synchronized void addNeighbours(List<Integer> ranks) {
    coordinator.addNeighbours(ranks);
  }

  /** Shows the others a short text under a key. */
  public synchronized void post(String key, String text) {
    coordinator.post(key, text);
  }

  /** Returns the text that a member shows under a key, if it has come. */
  public synchronized @Nullable String note(Member member, String key) {
    return coordinator.note(member, key);
  }

  /** Says that a communicator has begun, or has ceased, to wait for long. */
  public synchronized void setWaiting(boolean waiting) {
    coordinator.setWaiting(waiting);
  }

  /** Describes a wait in a round. */
  public synchronized Stall stall(int communicator, long sequence) {
    return new Stall(
        coordinator.late(communicator, sequence),
        coordinator.allWait() && coordinator.generation() >= 0,
        membership.changes());
  }

  /** Returns whether a worker will take part in no round from the given one on. */
  public synchronized boolean isGone(Member member, int communicator, long sequence) {
    return !membership.isMember(member.id())
        || coordinator.hasLeftBefore(member, communicator, sequence);
  }

  /** Returns whether a member has left that took part in the given round, or in a later one. */
  public synchronized boolean anyLeftSince(int communicator, long sequence) {
    return coordinator.anyLeftSince(communicator, sequence);
  }

  // The steps of the round loops. RoundCoordinator describes each.

  synchronized int generationInForce() {
    checkRunning();
    return coordinator.generation();
  }

  synchronized @Nullable Participants participants(int communicator, long sequence) {
    checkRunning();
    return coordinator.finishedElsewhere(communicator, sequence)
        ? Participants.nobody(coordinator.generation())
        : coordinator.participants(communicator, sequence);
  }

  /** Returns whether any rank has died, left or come to a barrier. */
  synchronized boolean anyHasStopped() {
    return !membership.freeRanks().isEmpty()
        || membership.others().anyMatch(report -> report.progress().atBarrier());
  }

  synchronized SortedMap<Integer, Boolean> absentFrom(int communicator, long sequence) {
    return coordinator.absentFrom(communicator, sequence);
  }

  synchronized @Nullable Member partner(int communicator, long sequence, int rank) {
    return coordinator.partner(communicator, sequence, rank);
  }

  /** Returns the newcomers that this worker must now serve, or null if it may not commit. */
  synchronized @Nullable List<Member> commit(
      int communicator, long sequence, int generation, long step) {
    checkRunning();
    if (!coordinator.commit(communicator, sequence, generation, step)) {
      return null;
    }
    coordinator.reportProgressIfAwaited(false);
    return communicator == 0 || Progress.isBarrier(sequence)
        ? coordinator.newcomers(sequence)
        : List.of();
  }

  synchronized @Nullable Admission admission(long nowNs) {
    checkRunning();
    return coordinator.admission(nowNs);
  }

  synchronized boolean commit(Admission admission) {
    return coordinator.commit(admission);
  }

  @GuardedBy("this")
  private IllegalStateException halted() {
    return new IllegalStateException("Rank " + self.rank() + " cannot go on: " + membership.halt());
  }
}

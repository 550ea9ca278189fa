package io.flotilla.transport.internal.membership;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.BitSet;
import java.util.List;
import java.util.SortedMap;
import org.jspecify.annotations.Nullable;

/**
 * The only way to a worker's {@link RoundCoordinator}, which describes the steps of a round. Each
 * method is one atomic step under the lock of the {@link MembershipMonitor}, and none blocks.
 */
public final class RoundMonitor {
  /**
   * What a round that has waited for long can learn of the others.
   *
   * @param late the ranks that have not come to the round, each with the step of its last
   * @param allWait whether a generation is in force in which every other worker waits too
   */
  public record Stall(SortedMap<Integer, Long> late, boolean allWait, int changes) {}

  private final MembershipMonitor monitor;

  @GuardedBy("monitor")
  private final Membership membership;

  @GuardedBy("monitor")
  private final RoundCoordinator coordinator;

  /** The communicators on which other workers depend right now. */
  @GuardedBy("monitor")
  private final BitSet inRound = new BitSet();

  RoundMonitor(MembershipMonitor monitor, Membership membership) {
    this.monitor = monitor;
    this.membership = membership;
    coordinator = new RoundCoordinator(membership);
  }

  /** Reports how far this worker is, if a worker that leaves needs to know, or one that waits. */
  public void reportProgressIfAwaited(boolean byWaitersToo) {
    synchronized (monitor) {
      coordinator.reportProgressIfAwaited(byWaitersToo);
    }
  }

  /** Returns who was in the group at this worker's last round. */
  public Roster rosterAtLastRound() {
    synchronized (monitor) {
      return coordinator.rosterAtLastRound();
    }
  }

  /** Returns whether, as of this worker's last round, a newcomer waits for the next barrier. */
  public boolean isBarrierAwaited() {
    synchronized (monitor) {
      return coordinator.isBarrierAwaited();
    }
  }

  /**
   * Has this newcomer enter at a barrier, and not after a round. Call it before it asks to enter.
   */
  public void enterAtBarrier() {
    synchronized (monitor) {
      coordinator.begin(0, true);
    }
  }

  /** Returns whether this worker has rejoined and is yet to be given the model. */
  public boolean isNewcomer() {
    synchronized (monitor) {
      return coordinator.isNewcomer();
    }
  }

  /** Returns whether a worker that has left may go, because nobody alive still needs its data. */
  public boolean othersCaughtUp(long nowNs) {
    synchronized (monitor) {
      return coordinator.othersCaughtUp(nowNs);
    }
  }

  /** Notes that a communicator is busy, or throws if this worker may do no more rounds. */
  public void enterRound(int communicator) {
    synchronized (monitor) {
      monitor.checkRunning();
      inRound.set(communicator);
    }
  }

  /** Notes that no other worker waits for a communicator any more. */
  public void exitRound(int communicator) {
    synchronized (monitor) {
      inRound.clear(communicator);
    }
  }

  /** Returns whether any communicator is in a round. */
  public boolean isInRound() {
    synchronized (monitor) {
      return !inRound.isEmpty();
    }
  }

  /** Begins a communicator's next round, or the next barrier, and returns its sequence number. */
  public long begin(int communicator, boolean barrier) {
    synchronized (monitor) {
      return coordinator.begin(communicator, barrier);
    }
  }

  /** Has the newcomers admitted anew, because this worker could not hand them the model. */
  public void readmitNewcomers(long nowNs) {
    synchronized (monitor) {
      membership.requestEntry(nowNs);
    }
  }

  /** Returns how many barriers this worker has passed. */
  public long barriers() {
    synchronized (monitor) {
      return membership.local().tracker.snapshot().lastBarrier() / Progress.BARRIER;
    }
  }

  /** Tells the others which ranks this worker can exchange data with. */
  public void addNeighbours(List<Integer> ranks) {
    synchronized (monitor) {
      coordinator.addNeighbours(ranks);
    }
  }

  /** Shows the others a short text under a key. */
  public void post(String key, String text) {
    synchronized (monitor) {
      coordinator.post(key, text);
    }
  }

  /** Returns the text that a member shows under a key, if it has come. */
  public @Nullable String note(Member member, String key) {
    synchronized (monitor) {
      return coordinator.note(member, key);
    }
  }

  /** Says that a communicator has begun, or has ceased, to wait for long. */
  public void setWaiting(boolean waiting) {
    synchronized (monitor) {
      coordinator.setWaiting(waiting);
    }
  }

  /** Describes a wait in a round. */
  public Stall stall(int communicator, long sequence) {
    synchronized (monitor) {
      return new Stall(
          coordinator.late(communicator, sequence),
          coordinator.allWait() && coordinator.generation() >= 0,
          membership.changes());
    }
  }

  /** Returns whether a worker will take part in no round from the given one on. */
  public boolean isGone(Member member, int communicator, long sequence) {
    synchronized (monitor) {
      return !membership.isMember(member.id())
          || coordinator.hasLeftBefore(member, communicator, sequence);
    }
  }

  /** Returns whether a member has left that took part in the given round, or in a later one. */
  public boolean anyLeftSince(int communicator, long sequence) {
    synchronized (monitor) {
      return coordinator.anyLeftSince(communicator, sequence);
    }
  }

  int generationInForce() {
    synchronized (monitor) {
      monitor.checkRunning();
      return coordinator.generation();
    }
  }

  @Nullable Participants participants(int communicator, long sequence) {
    synchronized (monitor) {
      monitor.checkRunning();
      return coordinator.finishedElsewhere(communicator, sequence)
          ? Participants.nobody(coordinator.generation())
          : coordinator.participants(communicator, sequence);
    }
  }

  /** Returns whether any rank has died, left or come to a barrier. */
  boolean anyHasStopped() {
    synchronized (monitor) {
      return !membership.freeRanks().isEmpty()
          || membership.others().anyMatch(report -> report.progress().atBarrier());
    }
  }

  SortedMap<Integer, Absence> absentFrom(int communicator, long sequence) {
    synchronized (monitor) {
      return coordinator.absentFrom(communicator, sequence);
    }
  }

  @Nullable Member partner(int communicator, long sequence, int rank) {
    synchronized (monitor) {
      return coordinator.partner(communicator, sequence, rank);
    }
  }

  /** Returns the newcomers that this worker must now serve, or null if it may not commit. */
  @Nullable List<Member> commit(int communicator, long sequence, int generation, long step) {
    synchronized (monitor) {
      monitor.checkRunning();
      if (!coordinator.commit(communicator, sequence, generation, step)) {
        return null;
      }
      coordinator.reportProgressIfAwaited(false);
      return communicator == 0 || Progress.isBarrier(sequence)
          ? coordinator.newcomers(sequence)
          : List.of();
    }
  }

  @Nullable Admission admission(long nowNs) {
    synchronized (monitor) {
      monitor.checkRunning();
      return coordinator.admission(nowNs);
    }
  }

  boolean commit(Admission admission) {
    synchronized (monitor) {
      return coordinator.commit(admission);
    }
  }
}

package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.toMap;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Sets;
import java.util.List;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Says who takes part in each round, and whether its result may be kept.
 *
 * <p>Leaving and waiting at a barrier need no agreement. Each is announced by the worker itself,
 * with the last round that it did, and no later round can have finished with it. So they never
 * disturb a round that can still finish.
 *
 * <p>It is not thread-safe. {@link RoundMonitor} guards it.
 */
final class RoundCoordinator {
  private final Membership membership;
  private final LocalState local;

  /** The participants of every round while all members train, kept to spare an allocation. */
  private @Nullable Participants everyone;

  private int everyoneAtChange;

  /** Works on the given worker's membership. */
  RoundCoordinator(Membership membership) {
    this.membership = membership;
    local = membership.local();
  }

  /** Begins a communicator's next round, or the next barrier, and returns its sequence number. */
  long begin(int communicator, boolean barrier) {
    long sequence = local.tracker.begin(communicator, barrier);
    if (barrier) {
      membership.publish();
    }
    return sequence;
  }

  /**
   * Returns whether a survivor finished this all-reduce before the group changed. If so this worker
   * has its result too, since nobody keeps one before all have it.
   */
  boolean finishedElsewhere(int communicator, long sequence) {
    View view = membership.settledView();
    return view != null && view.finished(communicator, sequence);
  }

  /** Returns who takes part in an all-reduce, or null while the group is changing. */
  @Nullable Participants participants(int communicator, long sequence) {
    View view = membership.settledView();
    if (view == null) {
      return null;
    }
    if (everyone != null && everyoneAtChange == membership.changes()) {
      return everyone;
    }
    ImmutableList.Builder<Member> present = ImmutableList.builder();
    int absent = 0;
    int absentHash = 0;
    boolean lasting = true;
    for (View.Seat seat : view.seats()) {
      Report report = report(seat);
      if (report.skips(communicator, sequence)) {
        absent++;
        absentHash += Long.hashCode(seat.member().id());
      } else if (seat.enteredAfter() < sequence) {
        present.add(seat.member());
      }
      lasting &=
          seat.enteredAfter() < sequence
              && report.status() == Report.Status.ALIVE
              && !report.progress().atBarrier();
    }
    Participants participants =
        new Participants(view.generation(), present.build(), absent, absentHash);
    everyone = lasting ? participants : null;
    everyoneAtChange = membership.changes();
    return participants;
  }

  /** Returns the member of a rank, unless it is known to take no part in a gossip round. */
  @Nullable Member partner(int communicator, long sequence, int rank) {
    View.Seat seat = requireNonNull(membership.view()).seat(rank);
    if (seat != null && participants(communicator, sequence) != null && everyone != null) {
      return seat.member(); // This is the usual case, and it allocates nothing.
    }
    return seat == null
            || !membership.isMember(seat.member().id())
            || seat.enteredAfter() >= sequence
            || report(seat).skips(communicator, sequence)
        ? null
        : seat.member();
  }

  /** Returns whether a member has left, having done its last round before the given one. */
  boolean hasLeftBefore(Member member, int communicator, long sequence) {
    Report report = membership.report(member.id());
    return report != null
        && report.status() == Report.Status.LEFT
        && report.skips(communicator, sequence);
  }

  /** Returns whether a member has left that took part in the given round, or in a later one. */
  boolean anyLeftSince(int communicator, long sequence) {
    return membership.reports().stream()
        .anyMatch(report ->
            report.status() == Report.Status.LEFT && !report.skips(communicator, sequence));
  }

  /** Returns the generation in force, or -1 while the group is changing. */
  int generation() {
    View view = membership.settledView();
    return view == null ? -1 : view.generation();
  }

  /** Finishes a round, unless the generation that it was done in is no longer in force. */
  boolean commit(int communicator, long sequence, int generation, long step) {
    if (generation < 0 || generation != generation() || membership.halt() != null) {
      return false;
    }
    local.tracker.finish(communicator, sequence, step);
    if (Progress.isBarrier(sequence)) {
      membership.publish();
    }
    return true;
  }

  /** Returns the newcomers to whom this worker gives the model, having just finished a round. */
  List<Member> newcomers(long sequence) {
    List<View.Seat> seats = requireNonNull(membership.view()).seats();
    List<Member> newcomers = List.of();
    for (int i = 0; i < seats.size(); i++) {
      if (seats.get(i).enteredAfter() == sequence && local.self.equals(seats.get(i).donor())) {
        newcomers =
            ImmutableList.<Member>builder().addAll(newcomers).add(seats.get(i).member()).build();
      }
    }
    return newcomers;
  }

  /** Returns whether, as of this worker's last round, a newcomer waits for the next barrier. */
  boolean isBarrierAwaited() {
    View view = membership.viewAtLastRound();
    long passed = local.tracker.snapshot().lastBarrier();
    return view != null
        && view.seats().stream()
            .anyMatch(
                seat -> Progress.isBarrier(seat.enteredAfter()) && seat.enteredAfter() > passed);
  }

  /** Returns whether this worker has rejoined and is yet to be given the model. */
  boolean isNewcomer() {
    return !local.tracker.hasState();
  }

  /**
   * Asks to enter the group as often as it takes. Returns null until a donor has been agreed on.
   */
  @Nullable Admission admission(long nowNs) {
    View view = membership.settledView();
    if (view != null) {
      View.Seat seat = requireNonNull(view.seat(local.self.rank()));
      Member donor = requireNonNull(seat.donor());
      if (!requireNonNull(membership.report(donor.id())).skips(0, seat.enteredAfter())) {
        return new Admission(view.generation(), seat.enteredAfter(), donor);
      }
      membership.requestEntry(nowNs);
    } else if (!membership.isMember(local.self.id())
        && !membership.isTaken(local.self.rank())
        && (local.neighbours.isEmpty() || local.neighbours.stream().anyMatch(membership::isTaken))
        && membership.others().anyMatch(r -> r.progress().step() > 0 || r.progress().atBarrier())) {
      // A newcomer waits until training has begun, because no hand-over can follow the opening
      // rounds. Under gossip it also waits for a neighbour.
      membership.requestEntry(nowNs);
    }
    return null;
  }

  /** Takes this newcomer's seat, unless the group changed while the model was on its way. */
  boolean commit(Admission admission) {
    if (admission.generation() != generation() || membership.halt() != null) {
      return false;
    }
    local.tracker.enter(admission.sequence());
    membership.publish();
    return true;
  }

  /** Shows the others a value. */
  void post(String key, String value) {
    local.note(key, value);
    membership.publish();
  }

  /** Returns the value that a member shows under a key, if it has come. */
  @Nullable String note(Member member, String key) {
    Report report = membership.report(member.id());
    return report == null ? null : report.notes().get(key);
  }

  /** Tells the others which ranks this worker can exchange data with. */
  void addNeighbours(List<Integer> ranks) {
    local.neighbours =
        ImmutableList.copyOf(Sets.union(Set.copyOf(local.neighbours), Set.copyOf(ranks)));
    membership.publish();
  }

  /** Says that a communicator has begun, or has ceased, to wait for long. */
  void setWaiting(boolean waiting) {
    local.waitingCommunicators += waiting ? 1 : -1;
    membership.publish();
  }

  /**
   * Publishes this worker's progress if another worker depends on it. Otherwise rounds are not
   * reported.
   *
   * @param waitersToo whether to answer those who wait, as well as those who want to leave
   */
  void reportProgressIfAwaited(boolean waitersToo) {
    if (!waitersToo && everyone != null && everyoneAtChange == membership.changes()) {
      return; // Nobody is leaving.
    }
    for (Report report : membership.reports()) {
      if (!report.member().equals(local.self) && awaitsProgress(report, waitersToo)) {
        membership.publish();
        return;
      }
    }
  }

  /** Returns the ranks that take no part in a round, each with the reason. */
  SortedMap<Integer, Absence> absentFrom(int communicator, long sequence) {
    SortedMap<Integer, Absence> absent = new TreeMap<>();
    membership.freeRanks().forEach(rank -> absent.put(rank, Absence.GONE));
    for (Report report : membership.reports()) {
      if (!membership.isMember(report.member().id())) {
        continue;
      }
      if (report.skips(communicator, sequence)) {
        absent.put(
            report.member().rank(),
            report.status() == Report.Status.LEFT ? Absence.GONE : Absence.AT_BARRIER);
      } else {
        absent.remove(report.member().rank());
      }
    }
    return absent;
  }

  /**
   * Returns whether a worker that has said goodbye may close its links. Nobody needs its data once
   * they have caught up, or once a new generation is on its way, which will have no seat for it.
   */
  boolean othersCaughtUp(long nowNs) {
    Progress own = local.tracker.snapshot();
    View view = membership.settledView();
    // A newcomer that enters after our last round needs nothing of us, and waits for our last word.
    return view == null
        || view.seats().stream()
            .filter(seat -> seat.enteredAfter() <= own.done(0))
            .filter(seat -> membership.isOtherAlive(seat.member().id()))
            .map(this::report)
            .filter(r ->
                r.status() == Report.Status.ALIVE && !membership.isSilent(r.member().rank(), nowNs))
            .allMatch(r -> r.progress().covers(own));
  }

  /** Returns who was in the group at this worker's last round. All who did that round agree. */
  Roster rosterAtLastRound() {
    View view = membership.viewAtLastRound();
    if (view == null) {
      return new Roster(-1, membership.present().stream().map(Member::rank).toList(), List.of());
    }
    Progress own = local.tracker.snapshot();
    List<Integer> ranks =
        view.seats().stream()
            .filter(seat -> seat.member().equals(local.self) || seat.enteredAfter() <= own.done(0))
            .map(View.Seat::member)
            .filter(member -> member.equals(local.self) || !hadLeftBy(member, own))
            .map(Member::rank)
            .sorted()
            .toList();
    List<Integer> newcomers =
        view.seats().stream()
            .filter(seat -> seat.donor() != null && seat.enteredAfter() == own.done(0))
            .map(seat -> seat.member().rank())
            .toList();
    return new Roster(view.generation(), ranks, newcomers);
  }

  /** Returns the ranks that have not come to a round, each with the step of its last. */
  SortedMap<Integer, Long> late(int communicator, long sequence) {
    return membership
        .others()
        .filter(r -> !r.isClosed())
        .filter(
            r -> !r.progress().hasBegun(communicator, sequence) && !r.skips(communicator, sequence))
        .collect(toMap(r -> r.member().rank(), r -> r.progress().step(), Math::max, TreeMap::new));
  }

  /** Returns whether every other worker is waiting, so that none will end the others' wait. */
  boolean allWait() {
    return membership.others().allMatch(r -> r.waiting() && !r.isClosed());
  }

  private boolean awaitsProgress(Report other, boolean waitersToo) {
    if (!other.isClosed() && !(waitersToo && (other.waiting() || !other.saves().isEmpty()))) {
      return false;
    }
    Report own = requireNonNull(membership.report(local.self.id()));
    Progress said = own.progress();
    Progress now = local.tracker.snapshot();
    if (other.isClosed()) {
      return !said.covers(other.progress()) && now.covers(other.progress());
    } else if (other.waiting()) {
      return !now.equals(said);
    }
    // A worker that has saved must learn whether we go past that step without saving.
    Save last = other.saves().get(other.saves().size() - 1);
    return !now.equals(said) && !last.isPassedAt(said) && !last.isAmong(own.saves());
  }

  private boolean hadLeftBy(Member member, Progress own) {
    Report report = membership.report(member.id());
    return report == null
        ? membership.isGoneAfterLeaving(member.id())
        : report.status() == Report.Status.LEFT && !report.progress().covers(own);
  }

  private Report report(View.Seat seat) {
    return requireNonNull(membership.report(seat.member().id()));
  }
}

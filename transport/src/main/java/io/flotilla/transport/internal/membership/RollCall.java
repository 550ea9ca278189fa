package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.joining;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Sets;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Says who takes part in each round, and whether its result may be kept.
 *
 * <p>Leaving and waiting at a meeting need no agreement. Each is announced by the worker itself,
 * with the last round that it did, and no later round can have finished with it. So they never
 * disturb a round that can still finish.
 *
 * <p>Not thread-safe: callers lock on the {@link Membership}.
 */
public final class RollCall {
  /** Where and from whom a newcomer gets the model. */
  public record Entry(int generation, long position, Member donor) {}

  private final Membership membership;
  private final Voice voice;
  private @Nullable Attendance fullHouse;
  private int fullHouseAt;

  /** Works on the given worker's membership. */
  public RollCall(Membership membership) {
    this.membership = membership;
    voice = membership.voice();
  }

  /** Begins a lane's next round, or the next meeting, and returns its position. */
  public long begin(int lane, boolean meeting) {
    long position = voice.ledger.begin(lane, meeting);
    if (meeting) {
      membership.publish();
    }
    return position;
  }

  /**
   * Returns whether a survivor finished this all-reduce before the group changed. If so this worker
   * has its result too, since nobody keeps one before all have it.
   */
  public boolean finishedElsewhere(int lane, long position) {
    View view = membership.settledView();
    return view != null && view.finished(lane, position);
  }

  /** Returns who takes part in an all-reduce, or null while the group is changing. */
  public @Nullable Attendance attendance(int lane, long position) {
    View view = membership.settledView();
    if (view == null) {
      return null;
    }
    if (fullHouse != null && fullHouseAt == membership.changes()) {
      return fullHouse;
    }
    ImmutableList.Builder<Member> present = ImmutableList.builder();
    int absent = 0;
    int absentHash = 0;
    boolean lasting = true;
    for (View.Seat seat : view.seats()) {
      Report report = report(seat);
      if (report.skips(lane, position)) {
        absent++;
        absentHash += Long.hashCode(seat.member().id());
      } else if (seat.enteredAfter() < position) {
        present.add(seat.member());
      }
      lasting &=
          seat.enteredAfter() < position
              && report.fate() == Report.Fate.ALIVE
              && !report.standing().parked();
    }
    Attendance attendance = new Attendance(view.generation(), present.build(), absent, absentHash);
    fullHouse = lasting ? attendance : null;
    fullHouseAt = membership.changes();
    return attendance;
  }

  /** Returns the member of a rank, unless it is known to take no part in a gossip round. */
  public @Nullable Member partner(int lane, long position, int rank) {
    View.Seat seat = requireNonNull(membership.view()).seat(rank);
    if (seat != null && attendance(lane, position) != null && fullHouse != null) {
      return seat.member(); // The usual case, and one that allocates nothing.
    }
    return seat == null
            || !membership.isMember(seat.member().id())
            || seat.enteredAfter() >= position
            || report(seat).skips(lane, position)
        ? null
        : seat.member();
  }

  /** Returns whether a member has left, having done its last round before a position. */
  public boolean hasLeftBefore(Member member, int lane, long position) {
    Report report = membership.report(member.id());
    return report != null && report.fate() == Report.Fate.LEFT && report.skips(lane, position);
  }

  /** Returns whether a member has left that took part in a position, or in a later one. */
  public boolean anyLeftSince(int lane, long position) {
    return membership.reports().stream()
        .anyMatch(report -> report.fate() == Report.Fate.LEFT && !report.skips(lane, position));
  }

  /** Returns the generation in force, or -1 while the group is changing. */
  public int generation() {
    View view = membership.settledView();
    return view == null ? -1 : view.generation();
  }

  /** Finishes a round, unless the generation that it was done in is no longer in force. */
  public boolean commit(int lane, long position, int generation, long step) {
    if (generation < 0 || generation != generation() || membership.halt() != null) {
      return false;
    }
    voice.ledger.finish(lane, position, step);
    if (Standing.isMeeting(position)) {
      membership.publish();
    }
    return true;
  }

  /** Returns the newcomers to whom this worker gives the model, having just finished a position. */
  public List<Member> newcomers(long position) {
    List<View.Seat> seats = requireNonNull(membership.view()).seats();
    List<Member> newcomers = List.of();
    for (int i = 0; i < seats.size(); i++) {
      if (seats.get(i).enteredAfter() == position && voice.self.equals(seats.get(i).donor())) {
        newcomers =
            ImmutableList.<Member>builder().addAll(newcomers).add(seats.get(i).member()).build();
      }
    }
    return newcomers;
  }

  /** Returns whether this worker has rejoined and is yet to be given the model. */
  public boolean isNewcomer() {
    return !voice.ledger.hasState();
  }

  /** Asks into the group as often as it takes. Returns null until a donor has been agreed on. */
  public @Nullable Entry entry(long nowNs) {
    View view = membership.settledView();
    if (view != null) {
      View.Seat seat = requireNonNull(view.seat(voice.self.rank()));
      Member donor = requireNonNull(seat.donor());
      if (!requireNonNull(membership.report(donor.id())).skips(0, seat.enteredAfter())) {
        return new Entry(view.generation(), seat.enteredAfter(), donor);
      }
      membership.askIn(nowNs);
    } else if (!membership.isMember(voice.self.id())
        && !membership.isTaken(voice.self.rank())
        && others().anyMatch(r -> r.standing().step() > 0 || r.standing().parked())) {
      // Not before then: the founders' opening rounds have no room for a hand-over.
      membership.askIn(nowNs);
    }
    return null;
  }

  /** Takes this newcomer's seat, unless the group changed while the model was on its way. */
  public boolean commit(Entry entry) {
    if (entry.generation() != generation() || membership.halt() != null) {
      return false;
    }
    voice.ledger.enter(entry.position());
    membership.publish();
    return true;
  }

  /** Shows the others a value. */
  public void post(String key, String value) {
    voice.note(key, value);
    membership.publish();
  }

  /** Returns the value that a member shows under a key, if it has come. */
  public @Nullable String note(Member member, String key) {
    Report report = membership.report(member.id());
    return report == null ? null : report.notes().get(key);
  }

  /** Tells the others which ranks this worker can exchange data with. */
  public void neighbours(List<Integer> ranks) {
    voice.neighbours =
        ImmutableList.copyOf(Sets.union(Set.copyOf(voice.neighbours), Set.copyOf(ranks)));
    membership.publish();
  }

  /** Says that a lane has begun, or has ceased, to wait for long. */
  public void waiting(boolean waiting) {
    voice.waitingLanes += waiting ? 1 : -1;
    membership.publish();
  }

  /**
   * Rounds are not reported one by one. This reports them when somebody needs to know.
   *
   * @param waitersToo whether to answer those who wait, as well as those who want to leave
   */
  public void answerQuestions(boolean waitersToo) {
    if (!waitersToo && fullHouse != null && fullHouseAt == membership.changes()) {
      return; // Nobody is leaving.
    }
    for (Report report : membership.reports()) {
      boolean leaving = report.fate() == Report.Fate.LEFT;
      if ((leaving || (waitersToo && report.waiting())) && !report.member().equals(voice.self)) {
        Standing said = requireNonNull(membership.report(voice.self.id())).standing();
        Standing now = voice.ledger.snapshot();
        if (leaving
            ? !said.covers(report.standing()) && now.covers(report.standing())
            : !now.equals(said)) {
          membership.publish();
          return;
        }
      }
    }
  }

  /** Returns whether a worker that has left may go: nobody alive still needs its data. */
  public boolean othersCaughtUp(long nowNs) {
    Standing own = voice.ledger.snapshot();
    return others()
        .filter(
            r -> r.fate() == Report.Fate.ALIVE && !membership.isSilent(r.member().rank(), nowNs))
        .allMatch(r -> r.standing().covers(own));
  }

  /** Returns the ranks of the members, but for those that left before this worker's last round. */
  public List<Integer> ranksAtLastRound() {
    Standing own = voice.ledger.snapshot();
    return membership.reports().stream()
        .filter(
            r ->
                r.member().equals(voice.self)
                    || (membership.isMember(r.member().id())
                        && (r.fate() != Report.Fate.LEFT || r.standing().covers(own))))
        .map(r -> r.member().rank())
        .distinct()
        .sorted()
        .toList();
  }

  /** Names the workers that have not come to a round, each with the step of its last. */
  public String late(int lane, long position) {
    return others()
        .filter(r -> !r.standing().hasBegun(lane, position) && !r.skips(lane, position))
        .map(r -> "rank " + r.member().rank() + " (last seen at step " + r.standing().step() + ")")
        .collect(joining(", "));
  }

  /** Returns whether every other worker is waiting, so that none will end the others' wait. */
  public boolean allWait() {
    return others().allMatch(Report::waiting);
  }

  private Stream<Report> others() {
    return membership.reports().stream().filter(r -> membership.isOtherAlive(r.member().id()));
  }

  private Report report(View.Seat seat) {
    return requireNonNull(membership.report(seat.member().id()));
  }
}

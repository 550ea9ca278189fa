package io.flotilla.transport.internal.membership;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;

/** A worker whose rounds follow a lane's rules, with a ledger of who sent what in place of data. */
final class SimulatedWorker {
  enum Phase {
    COMPUTING,
    CALLING,
    REDUCING,
    AT_BARRIER,
    COMMITTING,
    ENTERING,
    LEAVING,
    EXITED
  }

  /** What tags the messages of one try. */
  record Tag(long position, Attendance attendance, Phase phase) {}

  final Member self;
  final Membership membership;
  final RollCall rollCall;
  final Map<SimulatedWorker, Queue<Simulation.Packet>> inbound = new LinkedHashMap<>();
  Phase phase;
  long pausedUntil;
  boolean finished;
  boolean crashed;

  private final Simulation world;
  private int roundsLeft;
  private boolean meetingLeft;
  private long position;
  private long value;
  private Long result;
  private Attendance attendance;

  SimulatedWorker(Simulation world, Member self, int rounds, boolean meets) {
    this.world = world;
    this.self = self;
    membership = new Membership(self, world.founders, world.rules, world.now, () -> {});
    rollCall = new RollCall(membership);
    phase = rollCall.isNewcomer() ? Phase.ENTERING : Phase.COMPUTING;
    if (phase == Phase.ENTERING) {
      rollCall.waiting(true); // As a lane does, which makes the others say how far they are.
    }
    roundsLeft = rounds;
    meetingLeft = meets;
    value = self.id();
  }

  @Override
  public String toString() {
    return "rank %d %s at %d (%s)"
        .formatted(self.rank(), crashed ? "CRASHED" : phase, position, membership.halt());
  }

  boolean isRunning() {
    return phase != Phase.EXITED && pausedUntil <= world.now;
  }

  /** Takes one small step, so that a fault can fall between any two. */
  void step() {
    if (phase != Phase.LEAVING && membership.halt() != null) {
      world.exit(this);
      return;
    }
    boolean trying = phase == Phase.REDUCING || phase == Phase.AT_BARRIER;
    if (trying && !attendance.equals(rollCall.attendance(0, position))) {
      phase = Phase.CALLING;
      return;
    }
    switch (phase) {
      case COMPUTING -> compute();
      case CALLING -> call();
      case REDUCING -> {
        Map<Member, Long> all = world.collect(this, new Tag(position, attendance, phase));
        if (all != null) {
          result = (long) all.hashCode() * 0x9E3779B97F4A7C15L;
          phase = Phase.AT_BARRIER;
          world.contribute(this, new Tag(position, attendance, phase), 0);
        }
      }
      case AT_BARRIER ->
          phase =
              world.collect(this, new Tag(position, attendance, phase)) == null
                  ? phase
                  : Phase.COMMITTING;
      case COMMITTING -> commit(attendance.generation());
      case ENTERING -> enter();
      case LEAVING -> {
        if (rollCall.othersCaughtUp(world.now)) {
          finished = true;
          world.exit(this);
        }
      }
      case EXITED -> throw new AssertionError();
    }
  }

  private void compute() {
    if (roundsLeft == 0 && !meetingLeft) {
      membership.stop(Report.Fate.LEFT, "closed");
      phase = Phase.LEAVING;
      return;
    }
    boolean meeting = roundsLeft == 0;
    meetingLeft &= !meeting;
    roundsLeft -= meeting ? 0 : 1;
    value = value * 31 + self.id();
    result = null;
    position = rollCall.begin(0, meeting);
    phase = Phase.CALLING;
  }

  private void call() {
    if (rollCall.finishedElsewhere(0, position)) {
      world.lateCommits++;
      commit(rollCall.generation());
      return;
    }
    attendance = rollCall.attendance(0, position);
    if (attendance != null) {
      assertThat(attendance.present()).contains(self);
      result = null;
      phase = Phase.REDUCING;
      world.contribute(this, new Tag(position, attendance, phase), value);
    }
  }

  private void commit(int generation) {
    phase = Phase.CALLING;
    if (rollCall.commit(0, position, generation, 1)) {
      assertThat(result).as("a whole result").isNotNull();
      value = result;
      world.committed(this, position, value);
      rollCall
          .newcomers(position)
          .forEach(
              newcomer ->
                  world.handOvers.put(
                      List.of(newcomer, new RollCall.Entry(generation, position, self)), value));
      phase = Phase.COMPUTING;
    }
  }

  private void enter() {
    RollCall.Entry entry = rollCall.entry(world.now);
    Long state = entry == null ? null : world.handOvers.get(List.of(self, entry));
    if (state != null && world.connected(self, entry.donor()) && rollCall.commit(entry)) {
      value = state;
      rollCall.waiting(false);
      world.rejoins++;
      world.committed(this, entry.position(), value);
      phase = Phase.COMPUTING;
    }
  }
}

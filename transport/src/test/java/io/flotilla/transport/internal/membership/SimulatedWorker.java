package io.flotilla.transport.internal.membership;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;

/**
 * A worker whose rounds follow a communicator's rules, with a tracker of who sent what in place of
 * data.
 */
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
  record Tag(long sequence, Participants participants, Phase phase) {}

  final Member self;
  final Membership membership;
  final RoundCoordinator coordinator;
  final Map<SimulatedWorker, Queue<Simulation.Packet>> inbound = new LinkedHashMap<>();
  Phase phase;
  long pausedUntil;
  boolean finished;
  boolean crashed;

  private final Simulation world;
  private int roundsLeft;
  private boolean meetingLeft;
  private long sequence;
  private long value;
  private Long result;
  private Participants participants;

  SimulatedWorker(Simulation world, Member self, int rounds, boolean meets) {
    this.world = world;
    this.self = self;
    membership = new Membership(self, world.founders, world.rules, world.now, () -> {});
    coordinator = new RoundCoordinator(membership);
    phase = coordinator.isNewcomer() ? Phase.ENTERING : Phase.COMPUTING;
    if (phase == Phase.ENTERING) {
      coordinator.waiting(
          true); // As a communicator does, which makes the others say how far they are.
    }
    roundsLeft = rounds;
    meetingLeft = meets;
    value = self.id();
  }

  @Override
  public String toString() {
    return "rank %d %s at %d (%s)"
        .formatted(self.rank(), crashed ? "CRASHED" : phase, sequence, membership.halt());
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
    if (trying && !participants.equals(coordinator.participants(0, sequence))) {
      phase = Phase.CALLING;
      return;
    }
    switch (phase) {
      case COMPUTING -> compute();
      case CALLING -> call();
      case REDUCING -> {
        Map<Member, Long> all = world.collect(this, new Tag(sequence, participants, phase));
        if (all != null) {
          result = (long) all.hashCode() * 0x9E3779B97F4A7C15L;
          phase = Phase.AT_BARRIER;
          world.contribute(this, new Tag(sequence, participants, phase), 0);
        }
      }
      case AT_BARRIER ->
          phase =
              world.collect(this, new Tag(sequence, participants, phase)) == null
                  ? phase
                  : Phase.COMMITTING;
      case COMMITTING -> commit(participants.generation());
      case ENTERING -> enter();
      case LEAVING -> {
        if (coordinator.othersCaughtUp(world.now)) {
          finished = true;
          world.exit(this);
        }
      }
      case EXITED -> throw new AssertionError();
    }
  }

  private void compute() {
    if (roundsLeft == 0 && !meetingLeft) {
      membership.stop(Report.Status.LEFT, "closed");
      phase = Phase.LEAVING;
      return;
    }
    boolean barrier = roundsLeft == 0;
    meetingLeft &= !barrier;
    roundsLeft -= barrier ? 0 : 1;
    value = value * 31 + self.id();
    result = null;
    sequence = coordinator.begin(0, barrier);
    phase = Phase.CALLING;
  }

  private void call() {
    if (coordinator.finishedElsewhere(0, sequence)) {
      world.lateCommits++;
      commit(coordinator.generation());
      return;
    }
    participants = coordinator.participants(0, sequence);
    if (participants != null) {
      assertThat(participants.present()).contains(self);
      result = null;
      phase = Phase.REDUCING;
      world.contribute(this, new Tag(sequence, participants, phase), value);
    }
  }

  private void commit(int generation) {
    phase = Phase.CALLING;
    if (coordinator.commit(0, sequence, generation, 1)) {
      assertThat(result).as("a whole result").isNotNull();
      value = result;
      world.committed(this, sequence, value);
      coordinator
          .newcomers(sequence)
          .forEach(
              newcomer ->
                  world.handOvers.put(
                      List.of(newcomer, new RoundCoordinator.Entry(generation, sequence, self)),
                      value));
      phase = Phase.COMPUTING;
    }
  }

  private void enter() {
    RoundCoordinator.Entry entry = coordinator.entry(world.now);
    Long state = entry == null ? null : world.handOvers.get(List.of(self, entry));
    if (state != null && world.connected(self, entry.donor()) && coordinator.commit(entry)) {
      value = state;
      coordinator.waiting(false);
      world.rejoins++;
      world.committed(this, entry.sequence(), value);
      phase = Phase.COMPUTING;
    }
  }
}

package io.flotilla.transport.internal.membership;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.internal.collective.Gossip;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;

/** A worker that runs the real round loops a turn at a time, on one number in place of a model. */
final class SimulatedWorker {
  final Member self;
  final MembershipMonitor membership;
  final Map<SimulatedWorker, Queue<Simulation.Packet>> inbound = new LinkedHashMap<>();
  long pausedUntil;
  boolean exited;
  boolean finished;
  boolean crashed;

  private final Simulation world;
  private final SimulatedData.AllReduce allReduce;
  private final SimulatedData.Gossip gossip;
  private final AllReduceLoop allReduceLoop;
  private final GossipLoop gossipLoop;
  private int roundsLeft;
  private boolean barrierLeft;
  private boolean leaving;
  private long model;

  /** The loop that is running, or null while the worker computes. */
  private RoundLoop loop;

  SimulatedWorker(Simulation world, Member self, int rounds, boolean synchronizes) {
    this.world = world;
    this.self = self;
    membership = new MembershipMonitor(self, world.founders, world.rules, world.now, () -> {});
    Connectivity connectivity = new Connectivity(membership);
    connectivity.restrictTo(world.topology);
    allReduce = world.data.new AllReduce(self);
    gossip = world.data.new Gossip(self);
    allReduceLoop = new AllReduceLoop(membership, 0, connectivity, allReduce);
    gossipLoop = new GossipLoop(membership, 0, connectivity, gossip);
    roundsLeft = rounds;
    barrierLeft = synchronizes;
    model = self.id();
    if (membership.rounds().isNewcomer()) {
      // A real worker says so after half a second, which makes the others report their progress.
      membership.rounds().setWaiting(true);
      if (world.hasSeveralOps) {
        membership.rounds().enterAtBarrier();
      }
      loop = new NewcomerLoop(membership, () -> world.now, this::receiveModel);
    }
  }

  @Override
  public String toString() {
    return "rank %d %s with %d rounds left (%s)"
        .formatted(self.rank(), exited ? "exited" : "in " + loop, roundsLeft, membership.halt());
  }

  boolean isRunning() {
    return !exited && pausedUntil <= world.now;
  }

  /** Takes one small step, so that a fault can fall between any two. */
  void step() {
    if (leaving) {
      if (membership.rounds().othersCaughtUp(world.now)) {
        world.sayLastWord(this);
      }
    } else if (membership.halt() != null) {
      world.exit(this);
    } else if (loop == null) {
      compute();
    } else if (advance() == RoundLoop.Turn.DONE) {
      finishLoop();
    }
  }

  private RoundLoop.Turn advance() {
    try {
      return loop.advance();
    } catch (IllegalStateException e) {
      assertThat(e).hasMessageEndingWith("cannot go on: " + membership.halt().reason());
      return RoundLoop.Turn.WAITING;
    }
  }

  private void compute() {
    model = model * 31 + self.id();
    if (roundsLeft > 0 && world.hasSeveralOps && membership.rounds().isBarrierAwaited()) {
      allReduce.prepare(model);
      allReduceLoop.start(true, 1);
      loop = allReduceLoop;
    } else if (roundsLeft > 0 && world.topology != null) {
      roundsLeft--;
      gossip.input = model;
      gossipLoop.start(1, world.topology.apply(self.rank()).stream().mapToInt(r -> r).toArray());
      loop = gossipLoop;
    } else if (roundsLeft > 0 || barrierLeft) {
      allReduce.prepare(model);
      allReduceLoop.start(roundsLeft == 0, 1);
      barrierLeft &= roundsLeft > 0;
      roundsLeft = Math.max(0, roundsLeft - 1);
      loop = allReduceLoop;
    } else {
      leaving = membership.leave();
    }
  }

  private void finishLoop() {
    RoundLoop done = loop;
    loop = null;
    if (done instanceof NewcomerLoop newcomer) {
      membership.rounds().setWaiting(false);
      world.seen.add(
          self.rank() < world.founders.size() ? Simulation.Event.REJOIN : Simulation.Event.GROWTH);
      if (world.hasSeveralOps) {
        assertThat(newcomer.admission().isAtBarrier()).isTrue();
        world.seen.add(Simulation.Event.ENTRY_AT_A_BARRIER);
      }
    } else if (done instanceof CommittingLoop round) {
      model = round instanceof GossipLoop ? gossip.commit() : allReduce.commit(round);
      if (!round.newcomers().isEmpty()) {
        loop = new DonorLoop(membership, round, () -> sendModel(round));
      }
    }
  }

  private boolean sendModel(CommittingLoop round) {
    Admission admission = new Admission(round.generation(), round.sequence(), self);
    round.newcomers().forEach(to -> world.data.handOvers.put(List.of(to, admission), model));
    return true;
  }

  private boolean receiveModel(Admission admission) {
    Long sent = world.data.handOvers.get(List.of(self, admission));
    if (sent == null || !world.delivers(admission.donor(), self)) {
      return false;
    }
    model = sent;
    return true;
  }
}

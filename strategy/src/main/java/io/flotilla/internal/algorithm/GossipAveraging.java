package io.flotilla.internal.algorithm;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.replica.RunningRound;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.schedule.Timing;
import io.flotilla.internal.topology.Mixing;
import io.flotilla.transport.internal.group.Communicator;
import java.util.List;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.tensorflow.Operand;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * Algorithm 2 of the paper. Worker i has weights x and momentum u, and in each step does:
 *
 * <pre>
 * g = the gradient of its own batch at x
 * u = beta * u + g
 * x = x - gamma * u                    (Option I, Polyak)
 * x = x - gamma * (beta * u + g)       (Option II, Nesterov)
 * x = the sum over workers j of W[j][i] * (j's x)
 * u = the sum over workers j of W[j][i] * (j's u)
 * </pre>
 *
 * <p>The mixing matrix W is symmetric and stochastic, and zero between workers that do not talk.
 *
 * @param matrices gives W for a number of workers. If there are several, rounds take them in turn.
 */
public record GossipAveraging(IntFunction<List<Mixing>> matrices) implements Algorithm {
  @Override
  public Operand<TBool> addStep(Replica replica, RoundSchedule schedule, Bridge bridge) {
    Communicator neighbours = bridge.communicator();
    int i = bridge.group().rank();
    List<Mixing> cycle = matrices.apply(bridge.group().size());
    neighbours.restrictTo(rank -> neighboursOf(rank, cycle));
    Timing timing = schedule.timing();

    Operand<TInt64> t = replica.updateLocally();
    return schedule.addRound(
        schedule.isDue(replica, t),
        RoundGraph.of(replica, t, bridge, round -> mix(neighbours, i, cycle, timing, round)));
  }

  /** Replaces x and u by their sums over row i of W. An absent neighbour's weight falls to i. */
  private static void mix(
      Communicator neighbours, int i, List<Mixing> cycle, Timing timing, RunningRound round) {
    Mixing w = cycle.get(Math.floorMod(timing.roundNumber(round.step()) - 1, cycle.size()));
    neighbours.gossip(round.step(), round.state(), w.peers(i), w.weights(i));
  }

  @Override
  public boolean leavesOneModel() {
    return false;
  }

  /** A worker sends its whole state to each neighbour, and to all of them at once. */
  @Override
  public Cost cost(int workers) {
    int degree =
        matrices.apply(workers).stream()
            .flatMapToInt(w -> IntStream.range(0, workers).map(rank -> w.peers(rank).length))
            .max()
            .orElseThrow();
    return new Cost(Math.min(1, degree), degree);
  }

  private static List<Integer> neighboursOf(int rank, List<Mixing> cycle) {
    return cycle.stream().flatMap(w -> IntStream.of(w.peers(rank)).boxed()).distinct().toList();
  }
}

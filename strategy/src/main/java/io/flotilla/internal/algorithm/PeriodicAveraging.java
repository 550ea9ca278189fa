package io.flotilla.internal.algorithm;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.replica.RunningRound;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.transport.internal.group.Communicator;
import org.tensorflow.Operand;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * Algorithm 1 of the paper. Each of the N workers has weights x and momentum u, and in step t does:
 *
 * <pre>
 * g = the gradient of its own batch at x
 * u = beta * u + g
 * x = x - gamma * u                    (Option I, Polyak)
 * x = x - gamma * (beta * u + g)       (Option II, Nesterov)
 * if t mod I = 0:
 *     x = the mean of all workers' x
 *     u = the mean of all workers' u
 * </pre>
 */
public record PeriodicAveraging() implements Algorithm {
  @Override
  public Operand<TBool> addStep(Replica replica, RoundSchedule schedule, Bridge bridge) {
    Communicator workers = bridge.communicator();
    Operand<TInt64> t = replica.updateLocally();
    return schedule.addRound(
        schedule.isDue(replica, t),
        RoundGraph.of(replica, t, bridge, round -> average(workers, round)));
  }

  /** Replaces x and u by their means. If a worker dies meanwhile, the rest make another attempt. */
  private static void average(Communicator workers, RunningRound round) {
    workers.round(
        round.step(),
        round.state(),
        attempt -> {
          attempt.allReduceMean(round.state());
          round.shareMeasurements(attempt);
        });
  }

  @Override
  public boolean leavesOneModel() {
    return true;
  }

  /** The ring's reduce-scatter and all-gather each take N - 1 hops of 1/N of the state. */
  @Override
  public Cost cost(int workers) {
    int hops = 2 * (workers - 1);
    return new Cost(hops, (double) hops / workers);
  }
}

package io.flotilla.internal.algorithm;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.replica.RunningRound;
import io.flotilla.internal.schedule.FixedInterval;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.schedule.Timing;
import io.flotilla.transport.internal.group.Communicator;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * {@link PeriodicAveraging} on two levels, which is beyond the paper. After the update of step t:
 *
 * <pre>
 * if t mod I = 0:       x and u become their means over all workers
 * else if t mod H = 0:  x and u become their means over the workers of this host
 * </pre>
 *
 * <p>The schedule and the transforms apply to the first kind of round only.
 *
 * @param hostInterval H
 */
public record HierarchicalAveraging(int hostInterval) implements Algorithm {
  @Override
  public Operand<TBool> addStep(Replica replica, RoundSchedule schedule, Bridge bridge) {
    Communicator workers = bridge.communicator();
    Ops tf = replica.host();

    Operand<TInt64> t = replica.updateLocally();
    Operand<TBool> allAreDue = schedule.isDue(replica, t);
    Operand<TBool> newcomersWait =
        schedule.addRound(
            allAreDue, RoundGraph.of(replica, t, bridge, round -> averageAll(workers, round)));
    if (hostInterval == schedule.timing().interval()) {
      return newcomersWait;
    }

    RoundSchedule often = new FixedInterval(hostInterval);
    Operand<TBool> hostIsDue =
        tf.math.logicalAnd(often.isDue(replica, t), tf.math.logicalNot(allAreDue));
    return tf.math.logicalOr(
        newcomersWait,
        often.addRound(
            hostIsDue, RoundGraph.extra(replica, t, bridge, round -> averageHost(workers, round))));
  }

  private static void averageAll(Communicator workers, RunningRound round) {
    workers.round(
        round.step(), round.state(), attempt -> attempt.allReduceMeanByHosts(round.state()));
  }

  private static void averageHost(Communicator workers, RunningRound round) {
    workers.round(
        round.step(), round.state(), attempt -> attempt.allReduceMeanWithinHost(round.state()));
  }

  @Override
  public int stepsBetweenRounds(Timing timing) {
    return Math.min(hostInterval, timing.stride());
  }

  @Override
  public boolean leavesOneModel() {
    return true;
  }

  /** This is the cost between hosts, each of which sends what one worker otherwise would. */
  @Override
  public Cost cost(int hosts) {
    return new PeriodicAveraging().cost(hosts);
  }
}

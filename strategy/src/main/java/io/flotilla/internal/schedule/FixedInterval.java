package io.flotilla.internal.schedule;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.replica.Pacing;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.transform.RoundScope;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/** The paper's schedule: a round follows each step t for which t mod I is 0. */
public record FixedInterval(int interval) implements RoundSchedule {
  /** Refuses an interval below 1. */
  public FixedInterval {
    checkArgument(interval >= 1, "interval is %s, but must be at least 1", interval);
  }

  @Override
  public Timing timing() {
    return new Timing(interval, 0, 0, true, 1);
  }

  @Override
  public Operand<TBool> isDue(Replica replica, Operand<TInt64> t) {
    Ops tf = replica.host();
    return tf.math.equal(tf.math.floorMod(t, tf.constant((long) interval)), tf.constant(0L));
  }

  @Override
  public Operand<TBool> addRound(Operand<TBool> isDue, RoundGraph round) {
    RoundScope due = round.start(isDue);
    Pacing fixed = running -> interval;
    return round.apply(
        due, round.exchange(round.layout(due), tensors -> round.runner().run(tensors, fixed)));
  }
}

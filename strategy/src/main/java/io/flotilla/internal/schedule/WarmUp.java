package io.flotilla.internal.schedule;

import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * Has a round after each of the first steps, and then follows another schedule (post-local SGD).
 */
public record WarmUp(int steps, RoundSchedule then) implements RoundSchedule {
  @Override
  public Timing timing() {
    Timing later = then.timing();
    return new Timing(later.interval(), steps, later.delay(), later.fixed(), later.fragments());
  }

  @Override
  public Operand<TBool> isDue(Replica replica, Operand<TInt64> t) {
    Ops tf = replica.host();
    return tf.math.logicalOr(
        then.isDue(replica, t), tf.math.lessEqual(t, tf.constant((long) steps)));
  }

  @Override
  public Operand<TBool> addRound(Operand<TBool> isDue, RoundGraph round) {
    return then.addRound(isDue, round);
  }

  @Override
  public double expectedInterval(double roundInSteps) {
    return then.expectedInterval(roundInSteps);
  }
}

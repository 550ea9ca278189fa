package io.flotilla.internal.schedule;

import com.google.common.primitives.Doubles;
import com.google.common.primitives.Ints;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.transform.RoundScope;
import io.flotilla.internal.update.Norms;
import io.flotilla.transport.internal.group.Group;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * Lets an {@link IntervalTuner} say, in each round, at which step the next is due.
 *
 * @param share the part of the time that rounds may take
 */
public record AdaptiveInterval(double share, int shortest, int longest) implements RoundSchedule {
  private static final int FIRST_INTERVAL = 8;

  @Override
  public Timing timing() {
    return new Timing(Ints.constrainToRange(FIRST_INTERVAL, shortest, longest), 0, 0, false, 1);
  }

  @Override
  public Operand<TBool> isDue(Replica replica, Operand<TInt64> t) {
    Ops tf = replica.host();
    Operand<TInt64> chosen = nextRound(replica).handle().expect(TInt64.class);
    return tf.math.greaterEqual(
        t, tf.math.maximum(chosen, tf.constant((long) timing().interval())));
  }

  @Override
  public Operand<TBool> addRound(Operand<TBool> isDue, RoundGraph round) {
    RoundScope due = round.start(isDue);
    Replica replica = round.replica();
    Var nextRound = nextRound(replica);
    Var memory =
        replica
            .scheduleVariables()
            .onHost("tuner", DataType.DT_DOUBLE, Shape.of(IntervalTuner.MEMORY_LENGTH));
    TensorLayout.Builder layout =
        round
            .layout(due)
            .write(IntervalTuner.NEXT_ROUND, due.read(nextRound))
            .write(IntervalTuner.MEMORY, due.read(memory))
            .read(
                IntervalTuner.SQUARED_NORM,
                Norms.squared(replica.tf(), Var.read(due.inside(), replica.state().weights())));
    Group group = round.bridge().group();
    IntervalTuner tuner =
        new IntervalTuner(
            this, group.rank(), group.size(), round.bridge().communicator()::computedNs);
    ExchangeOp exchange = round.exchange(layout, tensors -> round.runner().run(tensors, tuner));
    due.assign(nextRound, exchange.result(IntervalTuner.NEXT_ROUND));
    due.assign(memory, exchange.result(IntervalTuner.MEMORY));
    return round.apply(due, exchange);
  }

  @Override
  public double expectedInterval(double roundInSteps) {
    return Doubles.constrainToRange(intervalWithinShare(roundInSteps), shortest, longest);
  }

  /** Returns the least interval at which such rounds keep to the share, whatever the bounds are. */
  double intervalWithinShare(double roundInSteps) {
    return Math.ceil(roundInSteps * (1 - share) / share);
  }

  private static Var nextRound(Replica replica) {
    return replica.scheduleVariables().counter("due");
  }
}

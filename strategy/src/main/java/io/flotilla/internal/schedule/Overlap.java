package io.flotilla.internal.schedule;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import io.flotilla.Role;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.LateRound;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RoundGraph;
import io.flotilla.internal.replica.RoundRunner;
import io.flotilla.internal.transform.RoundScope;
import java.util.List;
import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TNumber;
import org.tensorflow.types.family.TType;

/**
 * Starts a round when another schedule says so, runs it beside the next steps, and applies it a
 * fixed number of steps later, on top of the progress made meanwhile.
 *
 * <pre>
 * when due:           s = x, and start to average s
 * delay steps later:  x = x + (mean of s) - s
 * </pre>
 *
 * <p>{@code synchronize} applies a round that is under way at once.
 */
public record Overlap(int delay, RoundSchedule starts) implements RoundSchedule {
  @Override
  public Timing timing() {
    Timing inner = starts.timing();
    return new Timing(
        inner.interval(), inner.warmUpSteps(), delay, inner.fixed(), inner.fragments());
  }

  @Override
  public Operand<TBool> isDue(Replica replica, Operand<TInt64> t) {
    return starts.isDue(replica, t);
  }

  @Override
  public Operand<TBool> addRound(Operand<TBool> isDue, RoundGraph round) {
    Replica replica = round.replica();
    RoundGraph.Started starting = round.startForLater(isDue);
    RoundScope due = starting.scope();
    Ops host = replica.host();
    Var appliedAt = replica.scheduleVariables().counter("due");
    Map<Var, Var> snapshots = Maps.toMap(round.variables(), v -> snapshotOf(v, due, replica));
    BackgroundRound background = new BackgroundRound(round, timing().interval());
    Op started = start(due, round, snapshots, appliedAt, background);
    Operand<TBool> arrives =
        host.withControlDependencies(started)
            .math
            .equal(round.step(), appliedAt.handle().expect(TInt64.class));
    RoundScope arrived = round.when(arrives);
    starting.selectAgain().accept(arrived);
    Operand<TBool> newcomersWait = apply(arrived, round, snapshots, background);

    Operand<TInt64> arrival = appliedAt.handle().expect(TInt64.class);
    Operand<TBool> isUnderWay =
        host.math.greater(arrival, replica.counter().handle().expect(TInt64.class));
    RoundGraph early = round.asAt(arrival);
    RoundScope atOnce = early.between(isUnderWay);
    starting.selectAgain().accept(atOnce);
    atOnce.atEnd(after -> appliedAt.assign(after, host.constant(0L)));
    replica.setLateRound(
        new LateRound(
            host.select(isUnderWay, arrival, host.constant(0L)),
            background::isTravelling,
            apply(atOnce, early, snapshots, background)));
    return newcomersWait;
  }

  /** A snapshot has room for just the part that is sent, if that always has the same shape. */
  private static Var snapshotOf(Var variable, RoundScope due, Replica replica) {
    Shape part = due.shapeOf(variable);
    return replica
        .scheduleVariables()
        .companion("snapshot", variable, part.hasUnknownDimension() ? variable.shape() : part);
  }

  private static void selectInSnapshots(RoundScope scope, Map<Var, Var> snapshots) {
    snapshots.forEach((variable, snapshot) -> {
      if (scope.shapeOf(variable).hasUnknownDimension()) {
        scope.select(snapshot, scope.partOf(variable));
      }
    });
  }

  private Op start(
      RoundScope due,
      RoundGraph round,
      Map<Var, Var> snapshots,
      Var appliedAt,
      BackgroundRound background) {
    selectInSnapshots(due, snapshots);
    Map<Var, Operand<TType>> values = due.read(round.variables());
    snapshots.forEach((v, snapshot) -> due.assign(snapshot, requireNonNull(values.get(v))));
    Operand<TInt64> arrival =
        due.inside().math.add(round.step(), round.replica().host().constant((long) delay));
    due.assign(appliedAt, arrival);
    TensorLayout.Builder layout =
        TensorLayout.reading(round.encode(due, values)).read(RoundRunner.STEP, arrival);
    due.addEffect(round.exchange(layout, background::start));
    return due.close(due.isOpen());
  }

  private static Operand<TBool> apply(
      RoundScope arrived, RoundGraph round, Map<Var, Var> snapshots, BackgroundRound background) {
    selectInSnapshots(arrived, snapshots);
    Map<Var, Operand<TType>> read = arrived.read(List.copyOf(snapshots.values()));
    Map<Var, Operand<TType>> sent =
        Maps.transformValues(snapshots, snapshot -> requireNonNull(read.get(snapshot)));
    return round.apply(
        arrived,
        round.exchange(round.layout(arrived, sent), background::finish),
        (shared, mean) -> {
          Var variable = shared.variable();
          Ops tf = arrived.beside(variable);
          Operand<TType> x = arrived.read(variable);
          Operand<TType> s = requireNonNull(sent.get(variable));
          Operand<TType> result = tf.math.add(x, tf.math.sub(mean, s));
          return shared.role() == Role.STATISTIC ? notNegative(tf, result, x, s, mean) : result;
        });
  }

  /**
   * A variance that has fallen fast since it was sent could become negative. So in a statistic that
   * has had no negative value, one that would now get one takes the less of itself and the mean.
   */
  private static Operand<TType> notNegative(
      Ops tf, Operand<TType> result, Operand<TType> x, Operand<TType> s, Operand<TType> mean) {
    Operand<TNumber> less = tf.math.minimum(number(x), number(mean));
    Operand<TNumber> least =
        tf.min(tf.reshape(tf.math.minimum(less, number(s)), tf.array(-1)), tf.constant(0));
    Operand<TNumber> zero = tf.zerosLike(least);
    Operand<TBool> wouldTurn =
        tf.math.logicalAnd(tf.math.greaterEqual(least, zero), tf.math.less(number(result), zero));
    return tf.select(wouldTurn, Var.untyped(less), result);
  }

  @SuppressWarnings("unchecked") // Rounds send only variables of floating-point types.
  private static Operand<TNumber> number(Operand<?> value) {
    return (Operand<TNumber>) value;
  }
}

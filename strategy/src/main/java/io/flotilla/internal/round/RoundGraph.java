package io.flotilla.internal.round;

import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.ops.internal.Handler;
import io.flotilla.ops.internal.capi.Wiring;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/** The part of the graph that runs a round when one is due, and applies its result. */
final class RoundGraph {
  private final Ops tf;
  private final Ops host;
  private final Recipe recipe;
  private final State state;
  private final Correction correction;
  private final @Nullable Channel channel;
  private final List<Var> averaged;
  private final List<Var> snapshots = new ArrayList<>();
  private final List<Var> pacing = new ArrayList<>();

  RoundGraph(Ops tf, Recipe recipe, State state, Correction correction, @Nullable Channel channel) {
    this.tf = tf;
    this.recipe = recipe;
    this.state = state;
    this.correction = correction;
    this.channel = channel;
    host = tf.withDevice(Exchange.HOST);
    averaged =
        Regrouping.concat(
            state.weights(),
            recipe.averagesMomentum() ? floatSlots() : List.of(),
            state.statistics());
    if (recipe.budget() != null || recipe.delay() > 0) {
      pacing.add(
          Var.zeros(host, tf.scope().makeOpName("due"), DataType.DT_INT64, Shape.scalar(), false));
    }
    if (recipe.budget() != null) {
      pacing.add(
          Var.zeros(
              host,
              tf.scope().makeOpName("tuner"),
              DataType.DT_DOUBLE,
              Shape.of(Tuner.STATE),
              false));
    }
    if (recipe.delay() > 0) {
      averaged.forEach(
          v -> snapshots.add(v.companion(tf, tf.scope().makeOpName("snapshot"), false)));
    }
  }

  List<Var> averaged() {
    return averaged;
  }

  /** Returns the variables that the rounds themselves keep. */
  List<Var> variables() {
    return Regrouping.concat(pacing, snapshots);
  }

  /**
   * Adds the round. The result is whether a newcomer is waiting for the model.
   *
   * @param count the number of steps done, this one included
   * @param skip whether this step has no round, due or not
   */
  Operand<TBool> build(Operand<TInt64> count, Operand<TBool> skip) {
    Operand<TBool> due =
        recipe.budget() != null
            ? host.math.greaterEqual(
                count, host.math.maximum(due(), host.constant((long) recipe.interval())))
            : host.math.equal(
                host.math.floorMod(count, host.constant((long) recipe.interval())),
                host.constant(0L));
    if (recipe.warmUp() > 0) {
      due =
          host.math.logicalOr(
              due, host.math.lessEqual(count, host.constant((long) recipe.warmUp())));
    }
    Operand<TBool> allowed = host.math.logicalNot(skip);
    Gate round = new Gate(host, host.math.logicalAnd(due, allowed));
    List<Operand<TType>> values = List.copyOf(Var.read(round.inside(), averaged).values());
    if (channel == null) {
      return round.close(apply(round, count, values, i -> Optional.of(values.get(i)), List.of()));
    }
    List<Cargo.Item> items =
        averaged.stream().map(v -> correction.item(v, state.slots().contains(v))).toList();
    Rounds rounds = new Rounds(channel, recipe, new Cargo(items), state.weights());
    if (recipe.delay() == 0) {
      return exchange(channel, round, count, values, rounds::run);
    }
    List<Op> launch = new ArrayList<>();
    IntStream.range(0, values.size())
        .forEach(i -> launch.add(snapshots.get(i).assign(tf, values.get(i))));
    Operand<TInt64> arrival = round.inside().math.add(count, host.constant((long) recipe.delay()));
    launch.add(pacing.get(0).assign(tf, arrival));
    launch.add(
        channel.exchange(tf, cargo(round, arrival, values), Cargo.HEADER, rounds::launch).get(0));
    Ops launched = host.withControlDependencies(round.close(launch));
    Gate collect = new Gate(host, host.math.logicalAnd(launched.math.equal(count, due()), allowed));
    return exchange(
        channel,
        collect,
        count,
        List.copyOf(Var.read(collect.inside(), snapshots).values()),
        rounds::collect);
  }

  /** Drops a round that is under way: its corrections sum to zero, so an average makes it void. */
  List<Op> forgetPending(Ops after) {
    return recipe.delay() == 0
        ? List.of()
        : List.of(pacing.get(0).assign(after, host.constant(0L)));
  }

  private Operand<TBool> exchange(
      Channel over,
      Gate gate,
      Operand<TInt64> count,
      List<Operand<TType>> values,
      Handler handler) {
    List<Operand<?>> inputs = cargo(gate, count, values);
    if (recipe.budget() != null) {
      inputs.addAll(Var.read(gate.inside(), pacing).values());
      inputs.add(squaredNorm(values.subList(0, state.weights().size())));
    }
    BitSet inPlace = new BitSet();
    for (int i = 0; i < averaged.size(); i++) {
      if (changesInPlace(averaged.get(i))) {
        inPlace.set(Cargo.HEADER + i);
        // Not a read of it, which a graph optimizer such as XLA would be free to make a copy.
        inputs.set(Cargo.HEADER + i, averaged.get(i).handle());
      }
    }
    Wiring wiring = new Wiring(inputs.size(), inputs.size() - inPlace.cardinality(), inPlace::get);
    List<Output<?>> outputs = over.exchange(tf, inputs, wiring, handler);
    Iterator<Output<?>> results = outputs.listIterator(Cargo.HEADER);
    List<Optional<Operand<TType>>> means = new ArrayList<>();
    for (int i = 0; i < averaged.size(); i++) {
      means.add(
          inPlace.get(Cargo.HEADER + i)
              ? Optional.empty()
              : Optional.of(
                  correction.decode(gate.inside(), averaged.get(i), Var.untyped(results.next()))));
    }
    List<Op> effects = apply(gate, count, values, means::get, List.of(Regrouping.flag(outputs)));
    if (recipe.budget() != null) {
      pacing.forEach(variable -> effects.add(variable.assign(tf, results.next())));
    }
    return gate.close(effects, Regrouping.flag(outputs));
  }

  /** The kernel can then write the mean itself, which saves an op and an allocation a variable. */
  private boolean changesInPlace(Var variable) {
    return recipe.delay() == 0
        && correction.leavesAlone(variable, state.slots().contains(variable))
        && Exchange.canChange(variable.op());
  }

  private List<Operand<?>> cargo(Gate gate, Operand<TInt64> count, List<Operand<TType>> values) {
    List<Operand<?>> inputs = new ArrayList<>(List.of(count, gate.open()));
    for (int i = 0; i < averaged.size(); i++) {
      inputs.add(
          correction.encode(
              gate.inside(),
              averaged.get(i),
              state.slots().contains(averaged.get(i)),
              values.get(i)));
    }
    return inputs;
  }

  /**
   * Returns the ops that make the round's result the variables' values.
   *
   * @param means by index; none for a variable that is changed in place
   * @param changedInPlace what has changed those
   */
  private List<Op> apply(
      Gate gate,
      Operand<TInt64> count,
      List<Operand<TType>> sent,
      IntFunction<Optional<Operand<TType>>> means,
      List<Op> changedInPlace) {
    List<Op> effects = new ArrayList<>(changedInPlace);
    Operand<TBool> warm =
        recipe.outer() == null
            ? gate.open()
            : gate.inside().math.greater(count, host.constant((long) recipe.warmUp()));
    for (int i = 0; i < averaged.size(); i++) {
      Optional<Operand<TType>> mean = means.apply(i);
      if (mean.isEmpty()) {
        continue;
      }
      Var variable = averaged.get(i);
      Operand<TType> target = correction.settle(gate.inside(), variable, mean.get(), warm, effects);
      if (recipe.delay() > 0 && !state.statistics().contains(variable)) {
        // Keeps the progress made since the snapshot. A variance could go negative that way.
        Ops here = variable.beside(tf);
        target = here.math.add(variable.read(gate.inside()), here.math.sub(target, sent.get(i)));
      }
      effects.add(variable.assign(tf, target));
    }
    if (recipe.clearsMomentum()) {
      Ops after = tf.withControlDependencies(List.copyOf(effects));
      floatSlots().forEach(slot -> effects.add(slot.assign(after, slot.zero(gate.inside()))));
    }
    return effects;
  }

  private Operand<TFloat64> squaredNorm(List<Operand<TType>> weights) {
    List<Operand<TFloat64>> terms = new ArrayList<>();
    for (int i = 0; i < weights.size(); i++) {
      Ops here = averaged.get(i).beside(tf);
      terms.add(
          here.dtypes.cast(
              here.nn.l2Loss(here.dtypes.cast(weights.get(i), TFloat32.class)), TFloat64.class));
    }
    return host.math.mul(host.math.addN(terms), host.constant(2.0));
  }

  private List<Var> floatSlots() {
    return state.slots().stream().filter(Var::isFloat).toList();
  }

  private Operand<TInt64> due() {
    return pacing.get(0).handle().expect(TInt64.class);
  }
}

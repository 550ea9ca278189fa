package io.flotilla.internal.round;

import static java.util.stream.Collectors.toCollection;

import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.ops.internal.Handler;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * The graph around one optimizer's local update. Both of the paper's algorithms are this:
 *
 * <pre>
 * on the first step, compare the workers' states
 * update locally, and count the step
 * if the states differed, take the lowest rank's; otherwise, if a round is due, average or gossip
 * </pre>
 *
 * <p>Each condition is a {@link Gate}, so a step between rounds never leaves TensorFlow.
 */
public final class Regrouping {
  private final Ops tf;
  private final Ops host;
  private final VariableRegistry registry;
  private final Recipe recipe;
  private final State state;
  private final Var step;
  private final Correction correction;
  private final @Nullable Together together;
  private final Operand<TBool> adopts;
  private final List<Op> ready = new ArrayList<>();

  /** The parts that a group of one does without. */
  private record Together(Channel channel, Agreement agreement, Var started) {}

  /**
   * Adds what must come before the update.
   *
   * @param state with those of the optimizer's slots that exist already
   * @param channel null for a group of one
   */
  public Regrouping(
      Ops tf, Recipe recipe, String description, State state, @Nullable Channel channel) {
    Graph graph = (Graph) tf.scope().env();
    this.tf = tf;
    this.recipe = channel == null ? recipe.alone() : recipe;
    this.state = state;
    host = tf.withDevice(Exchange.HOST);
    registry = VariableRegistry.of(graph);
    step = Var.zeros(host, tf.scope().makeOpName("step"), DataType.DT_INT64, Shape.scalar(), false);
    registry.mayBeMissing(List.of(step));
    correction = new Correction(tf, this.recipe, state.weights());
    Operand<TInt64> trusted = correction.trustedStep(stepCount());
    BooleanSupplier last = registry.addOptimizer();
    if (channel == null) {
      together = null;
      adopts = host.constant(false);
    } else {
      // Never initialised, and never saved: Session.restore would skip an initializer.
      Var started =
          Var.declare(
              host, tf.scope().makeOpName("started"), DataType.DT_BOOL, Shape.scalar(), true);
      together =
          new Together(channel, new Agreement(channel, description, registry, last), started);
      Gate first =
          new Gate(
              host,
              host.math.logicalOr(
                  host.math.logicalNot(host.varIsInitializedOp(started.handle())),
                  host.math.equal(stepCount(), host.constant(0L))));
      List<Var> compared = concat(state.weights(), state.slots(), state.idle());
      List<Output<?>> verdict =
          channel.exchange(
              tf, cargo(first, trusted, compared), Cargo.HEADER, together.agreement::compare);
      Operand<TBool> adopt = flag(verdict);
      adopts =
          first.close(
              List.of(started.assign(host.withControlDependencies(adopt), first.open())), adopt);
      ready.add(adopts);
    }
    ready.addAll(correction.anchorIfNeeded(trusted));
  }

  /** Returns the number of steps done, as it is before the update. */
  public Operand<TInt64> stepCount() {
    return step.handle().expect(TInt64.class);
  }

  /** Returns the ops that the update must wait for. */
  public List<Op> ready() {
    return ready;
  }

  /**
   * Adds what comes after the update.
   *
   * @param slots all the optimizer's slots that are not private to the worker
   */
  public Finished finish(List<Op> updates, List<Var> slots) {
    State whole = state.with(slots);
    Operand<TInt64> count =
        host.withControlDependencies(updates).assignAdd(stepCount(), host.constant(1L));
    if (together == null) {
      boolean hasRounds = recipe.outer() != null || recipe.clearsMomentum();
      RoundGraph rounds = new RoundGraph(tf, recipe, whole, correction, null);
      registry.mayBeMissing(correction.variables());
      return new Finished(hasRounds ? rounds.build(count, adopts) : count, stepCount(), null);
    }
    RoundGraph rounds = new RoundGraph(tf, recipe, whole, correction, together.channel);
    Operand<TBool> handsOver = rounds.build(count, adopts);
    List<Var> common = concat(correction.variables(), rounds.variables());
    registry.mayBeMissing(common);
    List<Var> owned = concat(whole.weights(), slots, whole.statistics(), common);
    List<Var> all = concat(owned, whole.idle());
    together.agreement.describe(whole, rounds.averaged(), common, all);

    Gate copying = new Gate(host, host.math.logicalOr(adopts, handsOver));
    List<Output<?>> copied =
        exchange(
            together,
            cargo(copying, copying.inside().identity(count), all),
            together.agreement::copy);
    List<Op> effects = assign(copied, owned, 0, tf);
    effects.add(step.assign(tf, copied.get(Cargo.STEP)));
    // An optimizer that is built later may be training these in this very run.
    Gate idleToo = new Gate(host, flag(copied));
    effects.add(idleToo.close(assign(copied, whole.idle(), owned.size(), idleToo.inside())));
    return new Finished(copying.close(effects), stepCount(), meeting(together, all, rounds));
  }

  /**
   * The ends of the graph.
   *
   * @param train to run for each step
   * @param meeting null for a group of one
   */
  public record Finished(Op train, Operand<TInt64> step, @Nullable Operand<TBool> meeting) {
    /** Leaves every worker with the exact average. */
    public void synchronize(Session session) {
      for (boolean again = meeting != null; again; ) {
        try (Result result = session.runner().fetch(meeting).run()) {
          again = ((TBool) result.get(0)).getBoolean();
        }
      }
    }
  }

  /** Returns whether it must be run again. */
  private Operand<TBool> meeting(Together group, List<Var> all, RoundGraph rounds) {
    List<Operand<?>> inputs = new ArrayList<>(List.of(step.read(tf), host.constant(false)));
    inputs.addAll(Var.read(tf, all).values());
    inputs.add(host.varIsInitializedOp(group.started.handle()));
    List<Output<?>> met = exchange(group, inputs, group.agreement::meet);
    List<Op> effects = assign(met, all, 0, tf);
    effects.add(step.assign(tf, met.get(Cargo.STEP)));
    Ops then = tf.withControlDependencies(List.copyOf(effects));
    effects.addAll(correction.anchor(then));
    effects.addAll(rounds.forgetPending(then));
    Gate hasStarted = new Gate(host, met.get(met.size() - 1).expect(TBool.class));
    effects.add(hasStarted.close(List.of(group.started.assign(host, hasStarted.open()))));
    return host.withControlDependencies(effects).identity(flag(met));
  }

  private List<Output<?>> exchange(Together group, List<Operand<?>> inputs, Handler handler) {
    return group.channel.exchange(tf, inputs, inputs.size(), handler);
  }

  private static List<Operand<?>> cargo(Gate gate, Operand<TInt64> count, List<Var> variables) {
    List<Operand<?>> inputs = new ArrayList<>(List.of(count, gate.open()));
    inputs.addAll(Var.read(gate.inside(), variables).values());
    return inputs;
  }

  private static List<Op> assign(List<Output<?>> cargo, List<Var> variables, int skip, Ops tf) {
    return IntStream.range(0, variables.size())
        .mapToObj(i -> variables.get(i).assign(tf, cargo.get(Cargo.HEADER + skip + i)))
        .collect(toCollection(ArrayList::new));
  }

  static Operand<TBool> flag(List<Output<?>> cargo) {
    return cargo.get(Cargo.FLAG).expect(TBool.class);
  }

  @SafeVarargs
  static List<Var> concat(List<Var>... lists) {
    List<Var> all = new ArrayList<>();
    for (List<Var> list : lists) {
      all.addAll(list);
    }
    return all;
  }
}

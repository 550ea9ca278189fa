package io.flotilla.internal.update;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import com.google.common.collect.Streams;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.part.Rows;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt64;

/**
 * Makes one step of several runs of a training op. Each run adds its gradients to sums, and the
 * last hands their mean to the rest of the step. All of that is in a branch which the other runs
 * skip, so to the strategy the runs are one step on a larger batch.
 *
 * <p>The <i>position</i> is how many runs of the step are done. Workers keep that alike, so that as
 * many runs bring each to the same round: {@code synchronize} averages it, and a newcomer receives
 * it. The sums are each worker's own, and so is the count of the runs that they hold. Both numbers
 * are floats, so that the mean of several workers' checkpoints is still a mean gradient.
 */
public final class Accumulation {
  /**
   * The sum of one variable's gradients.
   *
   * @param lookedUp for a sparse table, is not zero for the rows that have a gradient
   */
  private record Sum(Var variable, Var values, @Nullable Var lookedUp) {
    static Sum of(Ops tf, String scope, Gradient gradient) {
      Var variable = gradient.variable();
      Var values = variable.companion(tf, scope + "accumulated/" + variable.name(), false);
      if (gradient.rows() == null) {
        return new Sum(variable, values, null);
      }
      String name = scope + "looked_up/" + variable.name();
      Shape rows = Shape.of(variable.shape().get(0));
      return new Sum(
          variable, values, Var.zeros(variable.beside(tf), name, DataType.DT_FLOAT, rows, false));
    }

    List<Var> variables() {
      return lookedUp == null ? List.of(values) : List.of(values, lookedUp);
    }

    List<Op> add(Ops after, Gradient gradient) {
      Ops here = variable.beside(after);
      Operand<TInt64> rows = gradient.rows();
      return rows == null
          ? List.of(here.assignAdd(values.handle(), gradient.values()))
          : List.of(
              here.scatterAdd(values.handle(), rows, gradient.values()),
              new Rows(rows).assign(after, requireNonNull(lookedUp), here.constant(1f)));
    }

    Gradient read(Ops after) {
      if (lookedUp == null) {
        return Gradient.dense(variable, values.read(after));
      }
      Ops here = variable.beside(after);
      Operand<TInt64> rows = here.reshape(here.where(lookedUp.handle()), here.array(-1));
      return new Gradient(variable, new Rows(rows).read(after, values), rows);
    }

    /** Sets the part that has been read back to zero. */
    List<Op> clear(Ops after, Gradient read) {
      return variables().stream()
          .map(each -> {
            Ops here = each.beside(after);
            Operand<?> zero =
                read.rows() == null
                    ? each.zero(after)
                    : here.dtypes.cast(here.constant(0f), each.type());
            return read.part().assign(after, each, zero);
          })
          .toList();
    }
  }

  private final Ops host;
  private final int runs;
  private final Var position;
  private final Var count;
  private final Operand<TFloat64> nextPosition;
  private final Gate lastRun;
  private final List<Gradient> means = new ArrayList<>();
  private final List<Op> cleared = new ArrayList<>();
  private final Op discard;

  /** Adds the sums, and the ops by which each run adds to them. */
  public Accumulation(Ops tf, int runs, List<Gradient> gradients) {
    this.runs = runs;
    host = tf.withDevice(Exchange.HOST);
    OwnVariables own = new OwnVariables(tf);
    position = own.onHost("position_in_step", DataType.DT_DOUBLE, Shape.scalar());
    count = own.onHost("accumulated_runs", DataType.DT_DOUBLE, Shape.scalar());
    String scope = count.name().substring(0, count.name().lastIndexOf('/') + 1);
    List<Sum> sums = gradients.stream().map(each -> Sum.of(tf, scope, each)).toList();
    register(sums);

    // A run that fails before it has every gradient, as at the end of its data, adds none.
    Ops computed = after(tf, Lists.transform(gradients, Gradient::values));
    List<Op> additions = new ArrayList<>();
    Streams.forEachPair(
        sums.stream(),
        gradients.stream(),
        (sum, each) -> additions.addAll(sum.add(computed, each)));
    Ops added = after(host, additions);
    Operand<TFloat64> one = host.constant(1.0);
    Operand<TFloat64> share = host.math.div(one, added.assignAdd(number(count), one));
    nextPosition = host.math.add(host.math.round(number(position)), one);
    Operand<TBool> isLast = host.math.greaterEqual(nextPosition, host.constant((double) runs));
    Op moved = position.assign(added, host.select(isLast, host.constant(0.0), nextPosition));
    lastRun = new Gate(host, host.withControlDependencies(moved, share).identity(isLast));

    Operand<TFloat32> factor = host.dtypes.cast(share, TFloat32.class);
    for (Sum sum : sums) {
      Gradient mean =
          sum.read(lastRun.inside())
              .times(tf, sum.variable.dataType() == DataType.DT_DOUBLE ? share : factor);
      means.add(mean);
      cleared.addAll(sum.clear(tf.withControlDependencies(mean.values()), mean));
    }
    cleared.add(count.assign(lastRun.inside(), host.constant(0.0)));

    List<Op> emptied = new ArrayList<>(List.of(count.assign(host, host.constant(0.0))));
    sums.forEach(sum -> sum.variables().forEach(v -> emptied.add(v.assign(tf, v.zero(tf)))));
    discard = Placement.after(host, emptied).noOp();
  }

  /** Returns the mean gradients, which only a step's last run computes. */
  public List<Gradient> means() {
    return means;
  }

  /** Returns a scope whose ops run only in a step's last run. So does all that depends on them. */
  public Ops inLastRun() {
    return lastRun.inside();
  }

  /** Returns the op for every run, given that of a step. */
  public Op around(Op step) {
    return lastRun.close(ImmutableList.<Op>builder().addAll(cleared).add(step).build());
  }

  /** Returns the variable that holds the position. */
  public Var position() {
    return position;
  }

  /** Turns a count of steps into one of runs, as it is at the start of any run of the session. */
  public Operand<TInt64> progress(Operand<TInt64> steps) {
    return host.math.add(
        host.math.mul(steps, host.constant((long) runs)),
        host.dtypes.cast(nextPosition, TInt64.class));
  }

  /** Returns how many runs of its next step a session has made. */
  public int runsDone(Session session) {
    try (Result result = session.runner().fetch(nextPosition).run()) {
      return (int) ((TFloat64) result.get(0)).getDouble() - 1;
    }
  }

  /** Empties the sums of a session, and leaves its position. */
  public void discard(Session session) {
    session.run(discard);
  }

  /** A checkpoint that lacks any of these resumes at the start of a step. */
  private void register(List<Sum> sums) {
    Graph graph = count.op().env();
    VariableRegistry registry = VariableRegistry.of(graph);
    List<Var> all = new ArrayList<>(List.of(position, count));
    for (Sum sum : sums) {
      all.addAll(sum.variables());
      // So a checkpoint is refused while a sum holds a NaN.
      registry.claimAsTrained(List.of(sum.values));
      if (registry.isPrivate(sum.variable)) {
        registry.claimAsPrivate(sum.variables());
      }
    }
    SavedVariables.of(graph).mayBeMissing(all);
  }

  private static Ops after(Ops tf, List<? extends Op> ops) {
    return tf.withControlDependencies(Placement.after(tf, ops).noOp());
  }

  private static Operand<TFloat64> number(Var variable) {
    return variable.handle().expect(TFloat64.class);
  }
}

package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.part.Part;
import io.flotilla.internal.part.Rows;
import io.flotilla.internal.part.Whole;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.step.UpdateRule;
import io.flotilla.ops.NesterovUpdate;
import io.flotilla.ops.PolyakUpdate;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Function;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.Scope;
import org.tensorflow.op.core.Variable;
import org.tensorflow.op.train.ResourceSparseApplyMomentum;
import org.tensorflow.op.train.SparseApplyMomentum;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TNumber;
import org.tensorflow.types.family.TType;

/**
 * The framework's {@link Momentum}, distributed: each worker takes momentum steps on its own, and
 * every few steps all average their weights and their momentum.
 *
 * <pre>{@code
 * Optimizer optimizer = new LocalMomentum(graph, 0.01f, 0.9f, false);
 * }</pre>
 *
 * <p>The constructors are {@code Momentum}'s, and use {@link Worker#join()} and {@code
 * Strategy.periodic(8)}. On plain variables, a group of one computes exactly what {@code Momentum}
 * computes.
 */
public final class LocalMomentum extends LocalOptimizer {
  /** The name of the momentum slot, as in {@link Momentum}. */
  public static final String MOMENTUM = Momentum.MOMENTUM;

  /** The learning rate if none is given, as in {@link Momentum}. */
  public static final float LEARNING_RATE_DEFAULT = Momentum.LEARNING_RATE_DEFAULT;

  /** The momentum if none is given, as in {@link Momentum}. */
  public static final float MOMENTUM_DEFAULT = Momentum.MOMENTUM_DEFAULT;

  /** Whether to use Nesterov's update if that is not said, as in {@link Momentum}. */
  public static final boolean NESTEROV_DEFAULT = Momentum.NESTEROV_DEFAULT;

  private static final String NAME = "LocalMomentum";

  /** A byte for each row must fit in one buffer. */
  private static final int MAX_SPARSE_ROWS = 1 << 30;

  private final Schedule schedule;
  private final float momentum;
  private final boolean nesterov;
  private final float weightDecay;
  private final Map<Var, Var> buffers = new HashMap<>();

  /** Makes plain local SGD with the default learning rate. */
  public LocalMomentum(Graph graph) {
    this(builder(graph));
  }

  /** Makes plain local SGD. */
  public LocalMomentum(Graph graph, float learningRate) {
    this(graph, learningRate, MOMENTUM_DEFAULT);
  }

  /** Makes local SGD with Polyak's momentum. */
  public LocalMomentum(Graph graph, float learningRate, float momentum) {
    this(graph, learningRate, momentum, NESTEROV_DEFAULT);
  }

  /** Makes local SGD with Polyak's or Nesterov's momentum. */
  public LocalMomentum(Graph graph, float learningRate, float momentum, boolean useNesterov) {
    this(graph, NAME, learningRate, momentum, useNesterov);
  }

  /** Makes local SGD with Polyak's or Nesterov's momentum, under a name. */
  public LocalMomentum(
      Graph graph, String name, float learningRate, float momentum, boolean useNesterov) {
    this(
        builder(graph)
            .name(name)
            .learningRate(learningRate)
            .momentum(momentum)
            .nesterov(useNesterov));
  }

  private LocalMomentum(Builder builder) {
    super(builder.options, builder.name, "Momentum", UpdateRule.MOMENTUM);
    schedule = builder.schedule;
    momentum = builder.momentum;
    nesterov = builder.nesterov;
    weightDecay = builder.weightDecay;
  }

  /** Starts an optimizer with every choice open. The defaults are those of the constructors. */
  public static Builder builder(Graph graph) {
    return new Builder(graph);
  }

  /**
   * Returns a plain variable's momentum. That of a resource variable is a resource variable too,
   * which this signature cannot return: look it up in the graph by {@link Optimizer#createName}.
   */
  @Override
  public <T extends TType> Optional<Variable<T>> getSlot(Output<T> variable, String slotName) {
    return Optional.ofNullable(
            slotName.equals(MOMENTUM) ? buffers.get(new Var((GraphOperation) variable.op())) : null)
        .filter(buffer -> !buffer.isResource())
        .map(buffer -> new Variable<T>(buffer.op()));
  }

  @Override
  public String getOptimizerName() {
    return NAME;
  }

  @Override
  List<Var> prepareSlots(Ops own, Set<Var> trained, List<Var> shared) {
    trained.forEach(
        v -> buffers.put(v, v.companion(own, createName(v.handle(), MOMENTUM), v.isResource())));
    VariableRegistry registry = VariableRegistry.of(graph);
    registry.claimAsSlots(buffers.values());
    registry.claimAsPrivate(
        trained.stream().filter(registry::isPrivate).map(buffers::get).toList());
    return shared.stream().map(buffers::get).toList();
  }

  @Override
  LocalUpdate.Built update(
      Ops own,
      Op ready,
      List<Update> updates,
      Operand<TInt64> stepsDone,
      String name,
      Consumer<Operand<?>> onRate) {
    Operand<TFloat32> rate =
        schedule.rate(own.withDevice(Exchange.HOST), stepsDone, worker().size());
    checkArgument(
        rate.shape().isUnknown() || rate.shape().isScalar(),
        "The learning rate has the shape %s, but must be a scalar",
        rate.shape());
    onRate.accept(rate);
    Ops when = own.withControlDependencies(ready);
    List<Op> ops = new ArrayList<>();
    List<Var> slots = new ArrayList<>();
    List<LocalUpdate.SparseUpdate> sparse = new ArrayList<>();
    for (Update update : updates) {
      Var variable = update.variable();
      Var buffer = requireNonNull(buffers.get(variable));
      Ops here = variable.beside(own);
      Function<Operand<TFloat32>, Operand<TType>> typed =
          scalar ->
              Var.untyped(
                  variable.dataType() == DataType.DT_FLOAT
                      ? scalar
                      : here.dtypes.cast(scalar, variable.type()));
      Operand<TType> gradient = update.gradient();
      Operand<TInt64> rows = update.rows();
      if (weightDecay > 0) {
        Part touched = rows == null ? new Whole() : new Rows(rows);
        gradient =
            here.math.add(
                gradient,
                here.math.mul(
                    typed.apply(here.constant(weightDecay)), touched.read(when, variable)));
      }
      Scope scope = variable.beside(when).scope();
      Operand<TType> beta = typed.apply(here.constant(momentum));
      if (rows != null) {
        LocalUpdate.SparseUpdate lazy = new LocalUpdate.SparseUpdate(variable, buffer, rows);
        ops.add(updateRows(variable.beside(when), lazy, typed.apply(rate), gradient, beta));
        if (update.shared()) {
          sparse.add(lazy);
        }
      } else {
        ops.add(
            nesterov
                ? NesterovUpdate.create(
                    scope, variable.handle(), buffer.handle(), typed.apply(rate), gradient, beta)
                : PolyakUpdate.create(
                    scope, variable.handle(), buffer.handle(), typed.apply(rate), gradient, beta));
      }
      if (update.shared()) {
        slots.add(buffer);
      }
    }
    sparse.sort(Comparator.comparing(update -> update.table().name()));
    return new LocalUpdate.Built(ops, slots, sparse);
  }

  private Op updateRows(
      Ops tf,
      LocalUpdate.SparseUpdate update,
      Operand<TType> rate,
      Operand<TType> gradient,
      Operand<TType> beta) {
    Output<TType> x = update.table().handle();
    Output<TType> u = update.slot().handle();
    return update.table().isResource()
        ? tf.train.resourceSparseApplyMomentum(
            x,
            u,
            rate,
            gradient,
            update.rows(),
            beta,
            ResourceSparseApplyMomentum.useNesterov(nesterov))
        : tf.train.sparseApplyMomentum(
            x, u, rate, gradient, update.rows(), beta, SparseApplyMomentum.useNesterov(nesterov));
  }

  /** Sets a {@link LocalMomentum} up. A bad value is refused at once. */
  public static final class Builder extends OptimizerBuilder<Builder> {
    private String name = NAME;
    private Schedule schedule = Schedule.constant(LEARNING_RATE_DEFAULT);
    private float momentum = MOMENTUM_DEFAULT;
    private boolean nesterov = NESTEROV_DEFAULT;
    private float weightDecay;

    private Builder(Graph graph) {
      super(graph);
    }

    @Override
    public Builder worker(Worker worker) {
      return super.worker(worker);
    }

    @Override
    public Builder strategy(Strategy strategy) {
      return super.strategy(strategy);
    }

    /** Sets the name of the ops that {@link Optimizer#getTF()} makes. */
    public Builder name(String name) {
      this.name = requireNonNull(name, "name");
      return this;
    }

    /** Sets a constant learning rate. */
    public Builder learningRate(float learningRate) {
      return learningRate(Schedule.constant(learningRate));
    }

    /** Sets a learning rate that depends on the step. */
    public Builder learningRate(Schedule schedule) {
      this.schedule = requireNonNull(schedule, "schedule");
      return this;
    }

    /** Takes the learning rate from a scalar of the graph, such as a placeholder. */
    public Builder learningRate(Operand<? extends TNumber> learningRate) {
      checkArgument(
          learningRate.env().equals(options.graph),
          "learningRate belongs to another graph than the optimizer");
      return learningRate((tf, stepsDone, workers) -> tf.dtypes.cast(learningRate, TFloat32.class));
    }

    /** Sets the momentum, from 0 up to but not including 1. */
    public Builder momentum(float momentum) {
      this.momentum = Checks.momentum("momentum", momentum);
      return this;
    }

    /** Picks Nesterov's update in place of Polyak's. */
    public Builder nesterov(boolean nesterov) {
      this.nesterov = nesterov;
      return this;
    }

    /** Adds this multiple of each trained variable to its gradient. */
    public Builder weightDecay(float weightDecay) {
      checkArgument(
          weightDecay >= 0 && Float.isFinite(weightDecay),
          "weightDecay is %s, but must be finite and not negative",
          weightDecay);
      this.weightDecay = weightDecay;
      return this;
    }

    @Override
    public Builder freeze(Operand<?>... variables) {
      return super.freeze(variables);
    }

    @Override
    public Builder freezeMatching(String regex) {
      return super.freezeMatching(regex);
    }

    @Override
    public Builder keepPrivate(Operand<?>... variables) {
      return super.keepPrivate(variables);
    }

    @Override
    public Builder role(Role role, Operand<?>... variables) {
      return super.role(role, variables);
    }

    /**
     * Has each step update only the rows of these tables that it looks up, and each round send only
     * the rows that some worker has updated. This is beyond the paper: momentum and weight decay
     * are lazy, so they act on a row only in the steps that look it up.
     *
     * <p>The tables must be on the CPU, and the loss may use them only through {@code gather},
     * {@code resourceGather} and the sparse segment sum and mean.
     */
    public Builder updateSparsely(Operand<?>... tables) {
      for (Var table : options.liveVariablesOf(tables)) {
        Shape shape = table.shape();
        checkArgument(
            shape.numDimensions() > 0 && shape.size() > 0 && shape.get(0) <= MAX_SPARSE_ROWS,
            "The table '%s' has the shape %s, but must have a known one with 1 to %s rows",
            table.name(),
            shape,
            MAX_SPARSE_ROWS);
        options.sparse.add(table);
      }
      return this;
    }

    /** Makes the optimizer, joining the job first if no worker was given. */
    public LocalMomentum build() {
      return new LocalMomentum(this);
    }
  }
}

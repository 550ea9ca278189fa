package io.flotilla;

import io.flotilla.internal.update.MomentumFormula;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.types.family.TNumber;

/**
 * SGD with momentum, distributed: each worker takes steps on its own, and every few steps all
 * average their weights and their momentum. It takes the place of the framework's {@link Momentum},
 * and has the same constructors.
 *
 * <pre>{@code
 * Optimizer optimizer = new LocalMomentum(graph, 0.01f, 0.9f, false);
 * Op train = optimizer.minimize(loss);
 * }</pre>
 *
 * <p>The constructors use {@link Worker#join()} and {@code Strategy.periodic(8)}. The builder
 * offers every other choice:
 *
 * <pre>{@code
 * LocalMomentum optimizer =
 *     LocalMomentum.builder(graph)
 *         .learningRate(Schedule.constant(0.01f).timesSqrtWorkers().withWarmUp(100))
 *         .momentum(0.9f)
 *         .weightDecay(1e-4f)
 *         .strategy(Strategy.periodic(16))
 *         .build();
 * }</pre>
 *
 * <p>A step sets u to &beta;u + g. It then takes &gamma;u off the weights (Polyak), or
 * &gamma;(&beta;u + g) (Nesterov). On plain variables, a group of one computes exactly what {@code
 * Momentum} computes. With resource variables the two differ, because only this class trains those.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Run a training op from one thread at a time. Making the optimizer joins the job if that has
 * not been done, so it may wait for the other workers, and throws if they do not come. A learning
 * rate or a momentum that is out of range is an {@link IllegalArgumentException}. {@link
 * LocalOptimizer} describes how a round fails.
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
    super(
        builder.options,
        builder.name,
        "Momentum",
        new FormulaUpdater(
            new MomentumFormula(builder.momentum, builder.nesterov, builder.weightDecay),
            builder.schedule));
  }

  /** Returns a builder, which starts with the defaults of the constructors. */
  public static Builder builder(Graph graph) {
    return new Builder(graph);
  }

  @Override
  public String getOptimizerName() {
    return NAME;
  }

  /**
   * Collects the choices for a {@link LocalMomentum}, and refuses a bad value at once. A builder is
   * for one thread.
   */
  public static final class Builder extends FormulaBuilder<Builder> {
    private float momentum = MOMENTUM_DEFAULT;
    private boolean nesterov = NESTEROV_DEFAULT;

    private Builder(Graph graph) {
      super(graph, NAME, LEARNING_RATE_DEFAULT);
    }

    @Override
    public Builder worker(Worker worker) {
      return super.worker(worker);
    }

    @Override
    public Builder strategy(Strategy strategy) {
      return super.strategy(strategy);
    }

    @Override
    public Builder name(String name) {
      return super.name(name);
    }

    @Override
    public Builder learningRate(float learningRate) {
      return super.learningRate(learningRate);
    }

    @Override
    public Builder learningRate(Schedule schedule) {
      return super.learningRate(schedule);
    }

    @Override
    public Builder learningRate(Operand<? extends TNumber> learningRate) {
      return super.learningRate(learningRate);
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
    @Override
    public Builder weightDecay(float weightDecay) {
      return super.weightDecay(weightDecay);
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

    @Override
    public Builder updateSparsely(Operand<?>... tables) {
      return super.updateSparsely(tables);
    }

    /** Makes the optimizer, joining the job first if no worker was given. */
    public LocalMomentum build() {
      return new LocalMomentum(this);
    }
  }
}

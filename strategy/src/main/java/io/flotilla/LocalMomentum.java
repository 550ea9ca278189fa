package io.flotilla;

import io.flotilla.internal.update.MomentumFormula;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.types.family.TNumber;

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

  /** Starts an optimizer with every choice open. The defaults are those of the constructors. */
  public static Builder builder(Graph graph) {
    return new Builder(graph);
  }

  @Override
  public String getOptimizerName() {
    return NAME;
  }

  /** Sets a {@link LocalMomentum} up. A bad value is refused at once. */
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

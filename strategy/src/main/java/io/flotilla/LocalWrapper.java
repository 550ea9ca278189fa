package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Optimizer;

/**
 * Distributes any stock optimizer. Each worker takes that optimizer's steps, and rounds average its
 * slots as they would average momentum.
 *
 * <pre>{@code
 * Optimizer optimizer = new LocalWrapper(new RMSProp(graph, 0.001f));
 * Op train = optimizer.minimize(loss);
 * }</pre>
 *
 * <p>The paper's guarantee is for momentum SGD, and says nothing of other optimizers. For Adam
 * prefer {@link LocalAdam}, which also has schedules, weight decay, clipping and accumulation.
 *
 * <p>The stock Adam, Adamax and Nadam update their bias terms with no ordering. Wrapped, the first
 * two always do so before the step, as they mostly do alone. Runs of Nadam need not repeat exactly.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Run a training op from one thread at a time. {@link LocalOptimizer} describes how a round
 * fails. Making a wrapper throws an {@link IllegalArgumentException} for an optimizer that is
 * distributed already, for {@code MomentumRule.CLEAR}, and for overlap, streaming or quantization
 * unless the rule is {@code KEEP}.
 */
public final class LocalWrapper extends LocalOptimizer {
  private final Optimizer stock;

  /** Wraps an optimizer, with {@link Worker#join()} and {@code Strategy.periodic(8)}. */
  public LocalWrapper(Optimizer stock) {
    this(builder(stock));
  }

  private LocalWrapper(Builder builder) {
    super(
        builder.options,
        "Local" + builder.stock.getOptimizerName(),
        builder.stock.getOptimizerName(),
        new StockUpdater(builder.options.graph, builder.stock));
    stock = builder.stock;
  }

  /**
   * Returns a builder, which takes a worker, a strategy, and the variables to freeze or to give a
   * role.
   */
  public static Builder builder(Optimizer stock) {
    return new Builder(stock);
  }

  @Override
  public String getOptimizerName() {
    return "Local" + stock.getOptimizerName();
  }

  /**
   * Collects the choices for a {@link LocalWrapper}, and refuses a bad value at once. A builder is
   * for one thread.
   */
  public static final class Builder extends OptimizerBuilder<Builder> {
    private final Optimizer stock;

    private Builder(Optimizer stock) {
      super((Graph) stock.getTF().scope().env());
      checkArgument(
          !(stock instanceof LocalOptimizer),
          "%s is distributed already",
          stock.getOptimizerName());
      this.stock = stock;
      options.otherSlots = true;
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

    /** Makes the optimizer, joining the job first if no worker was given. */
    public LocalWrapper build() {
      return new LocalWrapper(this);
    }
  }
}

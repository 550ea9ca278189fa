package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Optimizer;

/**
 * Distributes any stock optimizer. Rounds average its slots as they would average momentum.
 *
 * <pre>{@code
 * Optimizer optimizer = new LocalWrapper(new Adam(graph, 0.001f));
 * }</pre>
 *
 * <p>The paper's guarantee is for momentum SGD, and says nothing of other optimizers.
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

  /** Starts a wrapper with every choice open. */
  public static Builder builder(Optimizer stock) {
    return new Builder(stock);
  }

  @Override
  public String getOptimizerName() {
    return "Local" + stock.getOptimizerName();
  }

  /** Sets a {@link LocalWrapper} up. A bad value is refused at once. */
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

package io.flotilla;

import io.flotilla.internal.update.AdamFormula;
import org.tensorflow.Graph;

/**
 * Adam and AdamW, distributed: each worker takes steps on its own, and every few steps all average
 * their weights and both moments.
 *
 * <pre>{@code
 * Optimizer optimizer = LocalAdam.builder(graph).learningRate(3e-4f).weightDecay(0.01f).build();
 * }</pre>
 *
 * <p>The arithmetic and the defaults are Keras's. The weight decay is decoupled: a step first takes
 * the learning rate times the decay, as a share, off every weight. A sparse table's update is lazy,
 * as in PyTorch's {@code SparseAdam}. The slots are named {@code m} and {@code v}, and the weights
 * must be float32 or float64.
 *
 * <p>The paper's guarantee is for momentum SGD, and says nothing of Adam.
 */
public final class LocalAdam extends LocalOptimizer {
  private static final String NAME = "LocalAdam";

  private LocalAdam(Builder builder) {
    super(
        builder.options,
        builder.name,
        "Adam",
        new FormulaUpdater(
            new AdamFormula(builder.beta1, builder.beta2, builder.epsilon, builder.weightDecay),
            builder.schedule));
  }

  /** Starts an optimizer with a learning rate of 0.001, and no weight decay. */
  public static Builder builder(Graph graph) {
    return new Builder(graph);
  }

  @Override
  public String getOptimizerName() {
    return NAME;
  }

  /** Sets a {@link LocalAdam} up. A bad value is refused at once. */
  public static final class Builder extends FormulaBuilder<Builder> {
    private float beta1 = 0.9f;
    private float beta2 = 0.999f;
    private float epsilon = 1e-7f;

    private Builder(Graph graph) {
      super(graph, NAME, 0.001f);
      options.otherSlots = true;
    }

    /** Sets how much of the gradients' mean a step keeps. The default is 0.9. */
    public Builder beta1(float beta1) {
      this.beta1 = Checks.momentum("beta1", beta1);
      return this;
    }

    /** Sets how much of the mean of their squares a step keeps. The default is 0.999. */
    public Builder beta2(float beta2) {
      this.beta2 = Checks.momentum("beta2", beta2);
      return this;
    }

    /** Sets what is added to the root of that mean, before its correction. The default is 1e-7. */
    public Builder epsilon(float epsilon) {
      this.epsilon = Checks.rate("epsilon", epsilon);
      return this;
    }

    /** Makes the optimizer, joining the job first if no worker was given. */
    public LocalAdam build() {
      return new LocalAdam(this);
    }
  }
}

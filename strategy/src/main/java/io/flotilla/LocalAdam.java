package io.flotilla;

import io.flotilla.internal.update.AdamFormula;
import org.tensorflow.Graph;

/**
 * Adam and AdamW, distributed: each worker takes steps on its own, and every few steps all average
 * their weights and both moments.
 *
 * <pre>{@code
 * Schedule rate = Schedule.constant(3e-4f).withWarmUp(100).withCosineDecay(10_000);
 * LocalAdam optimizer =
 *     LocalAdam.builder(graph).learningRate(rate).weightDecay(0.01f).clipNorm(1f).build();
 * Op train = optimizer.minimize(loss);
 * }</pre>
 *
 * <p>The arithmetic and the defaults are Keras's. The weight decay is decoupled, as in AdamW: a
 * step first takes the learning rate times the decay, as a share, off every trained variable,
 * biases too. The paper's guarantee is for momentum SGD, and says nothing of Adam.
 *
 * <p>The slots are {@code m}, {@code v} and {@code step}, which counts that weight's own updates.
 * So a weight that is thawed, or that only a later phase trains, gets the correction for new
 * moments. A sparse table's update is lazy, as in PyTorch's {@code SparseAdam}: a row and its
 * moments rest between lookups, and the correction goes by the table's steps.
 *
 * <p>Over 20 steps, tests hold this class with clipping and accumulation to within 5e-6 of PyTorch
 * in float64, on up to three workers and with sparse tables. They hold Keras to the same values
 * where there is one worker and no sparse table.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Run a training op from one thread at a time. {@link LocalOptimizer} describes how a round
 * fails. Two more things are refused with an {@link IllegalArgumentException}:
 *
 * <ul>
 *   <li>{@code build} refuses {@code MomentumRule.CLEAR}, and it refuses overlap, streaming and
 *       quantization unless the rule is {@code KEEP}. The mean of squares could become zero or
 *       negative.
 *   <li>{@code minimize} refuses weights that are not float32 or float64.
 * </ul>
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

  /**
   * Collects the choices for a {@link LocalAdam}, and refuses a bad value at once. A builder is for
   * one thread.
   */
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

    /** Sets how much of the mean of the gradients' squares a step keeps. The default is 0.999. */
    public Builder beta2(float beta2) {
      this.beta2 = Checks.momentum("beta2", beta2);
      return this;
    }

    /**
     * Sets what is added to the root of the mean of squares. The default is 1e-7. It is added
     * before the correction for bias, as in Keras, whereas PyTorch's dense Adam adds it after.
     */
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

package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.update.Clipping;
import java.util.Optional;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.family.TNumber;

/**
 * The further choices of an optimizer that has a formula of its own, and wraps no other.
 *
 * @param <B> the builder's own type
 */
abstract class FormulaBuilder<B extends FormulaBuilder<B>> extends OptimizerBuilder<B> {
  /** A byte for each row must fit in one buffer. */
  private static final int MAX_SPARSE_ROWS = 1 << 30;

  String name;
  Schedule schedule;
  float weightDecay;

  FormulaBuilder(Graph graph, String name, float learningRate) {
    super(graph);
    this.name = name;
    schedule = Schedule.constant(learningRate);
  }

  /** Sets the name of the ops that {@link Optimizer#getTF()} makes. */
  public B name(String name) {
    this.name = requireNonNull(name, "name");
    return self();
  }

  /** Sets a constant learning rate. */
  public B learningRate(float learningRate) {
    return learningRate(Schedule.constant(learningRate));
  }

  /** Sets a learning rate that depends on the step. */
  public B learningRate(Schedule schedule) {
    this.schedule = requireNonNull(schedule, "schedule");
    return self();
  }

  /** Takes the learning rate from a scalar of the graph, such as a placeholder. */
  public B learningRate(Operand<? extends TNumber> learningRate) {
    checkArgument(
        learningRate.env().equals(options.graph),
        "learningRate belongs to another graph than the optimizer");
    return learningRate((tf, stepsDone, workers) -> tf.dtypes.cast(learningRate, TFloat32.class));
  }

  /** Sets the weight decay, which is zero by default. Each optimizer says how it applies that. */
  public B weightDecay(float weightDecay) {
    checkArgument(
        weightDecay >= 0 && Float.isFinite(weightDecay),
        "weightDecay is %s, but must be finite and not negative",
        weightDecay);
    this.weightDecay = weightDecay;
    return self();
  }

  /**
   * Scales each step's gradients by one factor, so that the norm of all together is at most this.
   * It is Keras's {@code global_clipnorm}. Each worker clips its own, after accumulating and before
   * any weight decay.
   */
  public B clipNorm(float clipNorm) {
    options.clipping = Optional.of(new Clipping(Checks.rate("clipNorm", clipNorm)));
    return self();
  }

  /**
   * Makes one step of so many runs of the training op, on the mean of their gradients. Only the
   * last run changes the weights. {@link Trainable#step}, schedules and the strategy count steps.
   *
   * <p>A checkpoint holds the gradients of an unfinished step, {@code synchronize} leaves each
   * worker its own, and a stop waits for the step's end. Those that are left when training ends are
   * never applied.
   */
  public B accumulate(int runs) {
    checkArgument(runs >= 1, "accumulate is %s runs, but must be at least 1", runs);
    options.runsPerStep = runs;
    return self();
  }

  /**
   * Has each step update only the rows of these tables that it looks up, and each round send only
   * the rows that some worker has updated. This is beyond the paper: the slots and weight decay are
   * lazy, so they act on a row only in the steps that look it up.
   *
   * <p>The tables must be on the CPU, and the loss may use them only through {@code gather}, {@code
   * resourceGather} and the sparse segment sum and mean.
   */
  public B updateSparsely(Operand<?>... tables) {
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
    return self();
  }
}

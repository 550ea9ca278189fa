package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.primitives.Longs;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;

/**
 * A learning rate that depends on the step. It is computed in the graph from the optimizer's step
 * counter, so it carries on correctly after a restore or a rejoin. Start from {@link #constant},
 * and let each further call multiply the rate:
 *
 * <pre>{@code
 * Schedule rate =
 *     Schedule.constant(0.01f).timesSqrtWorkers().withWarmUp(100).withStepDecay(0.1f, 4000, 6000);
 * Optimizer optimizer = LocalMomentum.builder(graph).learningRate(rate).build();
 * }</pre>
 *
 * <p>A schedule of your own is a lambda that builds ops:
 *
 * <pre>{@code
 * Schedule inverse = (ops, stepsDone, workers) ->
 *     ops.math.reciprocal(ops.math.add(ops.dtypes.cast(stepsDone, TFloat32.class), ops.constant(10f)));
 * }</pre>
 *
 * <h2>Threading and failures</h2>
 *
 * <p>{@link #rate} is called while a training op is built, on that thread, and never during
 * training. The schedules made here are immutable, so optimizers and workers may share one. Their
 * methods refuse a number that is out of range with an {@link IllegalArgumentException}, and {@code
 * minimize} likewise refuses a rate that is not a scalar.
 */
@FunctionalInterface
public interface Schedule {
  /**
   * Builds the rate of a step, as a scalar.
   *
   * @param stepsDone zero during the first step
   * @param workers the size of the job
   */
  Operand<TFloat32> rate(Ops tf, Operand<TInt64> stepsDone, int workers);

  /** Returns the same rate at every step. */
  static Schedule constant(float rate) {
    Checks.rate("learningRate", rate);
    return (tf, stepsDone, workers) -> tf.constant(rate);
  }

  /**
   * Multiplies this by the square root of the number of workers, as the paper does for linear
   * speedup.
   */
  default Schedule timesSqrtWorkers() {
    return times(this, (tf, stepsDone, workers) -> tf.constant((float) Math.sqrt(workers)));
  }

  /** Multiplies this by {@code factor} once after each of the given numbers of steps. */
  default Schedule withStepDecay(float factor, long... afterSteps) {
    Checks.rate("the decay factor", factor);
    long[] marks = afterSteps.clone();
    checkArgument(
        marks.length > 0 && Longs.min(marks) >= 0,
        "withStepDecay needs one or more steps, none of them negative");
    return times(
        this,
        (tf, stepsDone, workers) -> {
          Operand<TFloat32> passed =
              tf.dtypes.cast(tf.math.greaterEqual(stepsDone, tf.constant(marks)), TFloat32.class);
          return tf.math.pow(tf.constant(factor), tf.sum(passed, tf.constant(0)));
        });
  }

  /**
   * Raises the rate linearly over the first {@code steps} steps, from 1/{@code steps} of its value
   * to all of it.
   */
  default Schedule withWarmUp(long steps) {
    checkArgument(steps >= 1, "the warm-up is %s steps, but must be at least 1", steps);
    return times(
        this,
        (tf, stepsDone, workers) -> progress(tf, tf.math.add(stepsDone, tf.constant(1L)), steps));
  }

  /** Lowers the rate along half a cosine, to zero after {@code steps} steps. */
  default Schedule withCosineDecay(long steps) {
    checkArgument(steps >= 1, "the cosine is %s steps long, but must be at least 1", steps);
    return times(
        this,
        (tf, stepsDone, workers) -> {
          Operand<TFloat32> wave =
              tf.math.cos(
                  tf.math.mul(progress(tf, stepsDone, steps), tf.constant((float) Math.PI)));
          return tf.math.mul(tf.math.add(wave, tf.constant(1f)), tf.constant(0.5f));
        });
  }

  private static Schedule times(Schedule a, Schedule b) {
    return (tf, stepsDone, workers) ->
        tf.math.mul(a.rate(tf, stepsDone, workers), b.rate(tf, stepsDone, workers));
  }

  private static Operand<TFloat32> progress(Ops tf, Operand<TInt64> done, long steps) {
    return tf.math.div(
        tf.dtypes.cast(tf.math.minimum(done, tf.constant(steps)), TFloat32.class),
        tf.constant((float) steps));
  }
}

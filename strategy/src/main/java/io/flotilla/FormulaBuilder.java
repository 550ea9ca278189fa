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
   * It is Keras's {@code global_clipnorm}.
   *
   * <p>Each worker clips its own, after accumulating and before any weight decay or averaging. So
   * with clipping, {@code periodic(1)} differs from one worker on the whole batch.
   */
  public B clipNorm(float clipNorm) {
    options.clipping = Optional.of(new Clipping(Checks.rate("clipNorm", clipNorm)));
    return self();
  }

  /**
   * Makes one step of so many runs of the training op, on the mean of their gradients. It keeps one
   * more copy of the weights. Every worker must give the same number.
   *
   * <p>Only a step's last run reads the learning rate, changes the weights or talks to other
   * workers. {@link Trainable#step}, schedules and the strategy count steps, whereas a Keras
   * schedule counts runs. Statistics such as batch norm's change in every run. Within a step:
   *
   * <ul>
   *   <li>A checkpoint holds the sums and the place in the step, and resumes bit for bit. Another
   *       number of workers gets the mean of the sums. A loop that finds its batch by the step
   *       count should save between steps.
   *   <li>{@code synchronize} averages the model, and leaves each worker its sums. Workers at
   *       different places in their steps all go on from the mean place, rounded. Each then divides
   *       by the number of runs that it has really summed.
   *   <li>A stop waits for the step's end, if the loop calls {@code shouldStop} before each run or
   *       each step.
   *   <li>A restarted worker enters at the end of its own first step, or at {@code synchronize}. It
   *       takes the others' place in the step, with empty sums. So does a worker that {@code
   *       synchronize} brings forward from step 0.
   *   <li>A run that fails before it has its gradients adds nothing, and does not count.
   *   <li>The sums that are left when a worker dies, or when training ends, are never applied.
   * </ul>
   */
  public B accumulate(int runs) {
    checkArgument(runs >= 1, "accumulate is %s runs, but must be at least 1", runs);
    options.runsPerStep = runs;
    return self();
  }

  /**
   * Has each step update only the rows of these tables that it looks up, and each round send only
   * the rows that some worker has updated. The round first exchanges the numbers of those rows,
   * which costs a round trip that is never overlapped.
   *
   * <p>This is beyond the paper, because the slots, weight decay and outer momentum are lazy: they
   * act on a row only when it is looked up. Dense momentum keeps moving a row after its lookup, by
   * 1/(1 &minus; &beta;) times the gradient in all. Here a rare row moves less, and then by stale
   * momentum.
   *
   * <ul>
   *   <li>The loss may use a table only through {@code gather} on axis 0, {@code resourceGather},
   *       {@code sparseSegmentSum} and {@code sparseSegmentMean}. Tied weights and an L2 term are
   *       refused by name. Rows that your own ops write are sent only once they are looked up.
   *   <li>Tables live in host memory. On a machine with a GPU, make a plain table and its lookups
   *       on {@code /CPU:0}.
   *   <li>Between {@code computeGradients} and {@code applyGradients}, a program may multiply or
   *       divide a table's gradient by a scalar, and {@code clipByValue} it. Other changes are
   *       refused. A norm that the program takes itself builds the dense gradient, which is slow,
   *       whereas {@code clipNorm} reads only the rows that were looked up.
   *   <li>{@code accumulate} keeps a sum as large as the table, and each step scans one number for
   *       each row.
   *   <li>{@code synchronize}, checkpoints and a restarted worker still take whole tables, and an
   *       option that keeps a copy keeps a whole one.
   * </ul>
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

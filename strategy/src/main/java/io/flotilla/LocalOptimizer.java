package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import io.flotilla.internal.gradient.Gradients;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.graph.Writers;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.roles.Overrides;
import io.flotilla.internal.roles.Roles;
import io.flotilla.internal.roles.Untrained;
import io.flotilla.internal.update.Accumulation;
import io.flotilla.internal.update.Clipping;
import io.flotilla.internal.update.Gradient;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.transport.internal.group.Loggers;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.slf4j.Logger;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Session;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * An optimizer that takes steps on its own worker, and now and then averages with the others. Use
 * it as you would a stock {@link Optimizer}: rounds happen inside {@code session.run} of the
 * training op, and in no other run.
 *
 * <pre>{@code
 * LocalOptimizer optimizer = LocalAdam.builder(graph).build();
 * Op train = optimizer.minimize(loss);
 * try (Session session = new Session(graph)) {
 *   while (optimizer.step(session) < steps) {
 *     session.run(train);
 *   }
 *   optimizer.synchronize(session);
 * }
 * }</pre>
 *
 * <h2>How workers start</h2>
 *
 * <p>The first step compares the workers, so that they all train one model.
 *
 * <ul>
 *   <li>If all hold equal values, each just takes its own step, as in the paper.
 *   <li>If their values differ, all end the step with rank 0's weights, slots and step count.
 *   <li>If only some have restored a checkpoint, or not of the same step, all get the state of the
 *       lowest rank that has, also if it has no step left to take.
 *   <li>If all have restored the same step, each keeps its own state, also if an option has been
 *       turned on since.
 *   <li>If their strategies differ, or their variables' names, shapes or types, every worker throws
 *       and names the difference.
 * </ul>
 *
 * <h2>Several training ops</h2>
 *
 * <p>A graph may have several training ops, run apart or in one call. Every worker must build them,
 * and run them, in the same order.
 *
 * <ul>
 *   <li>{@link #step}, schedules and checkpoints count each run of the session in which any op of
 *       that optimizer ends a step. Ops that run together count once, and ops that take turns count
 *       each.
 *   <li>Intervals, warm-ups, slots, accumulated gradients and outer momentum are each op's own, and
 *       go by its own steps. If two ops take turns on one weight, the outer momentum of each also
 *       extrapolates what the other has done.
 *   <li>The first op to run makes the workers' models equal, also the weights that only a later
 *       phase trains. An op that begins later goes on from each worker's own weights, unless it
 *       brings new variables that differ. Then all take the lowest rank's state.
 *   <li>A statistic that several ops update is averaged by the op that was built first, and by a
 *       later one while the earlier ones rest.
 *   <li>{@link #synchronize} covers this optimizer's ops, and {@link Worker#synchronize} all of the
 *       graph's. Call one at the end of a phase whose weights no later phase trains.
 * </ul>
 *
 * <h2>Threading</h2>
 *
 * <p>Do not run one training op from two threads at once. Any number of workers may share a JVM,
 * each on its own thread, whatever the size of TensorFlow's inter-op pool.
 *
 * <h2>Failures</h2>
 *
 * <p>{@code minimize} throws an {@link IllegalArgumentException} that names what it cannot train: a
 * variable of unknown shape or complex type, resource variables that share a {@code sharedName}, or
 * an op that has no gradient.
 *
 * <p>A round that fails throws a {@link TensorFlowException} that names the rank and the cause. The
 * variables then hold what they held before the round, and can be saved.
 */
public abstract sealed class LocalOptimizer extends Optimizer implements Trainable
    permits LocalAdam, LocalMomentum, LocalWrapper {
  private static final Logger log = Loggers.of(LocalOptimizer.class);

  final Training training;
  private final Overrides overrides;
  private final ImmutableSet<Var> sparse;
  private final String stockName;
  private final Updater updater;
  private final Optional<Clipping> clipping;
  private volatile boolean hasTrainingOp;

  LocalOptimizer(OptimizerOptions options, String name, String stockName, Updater updater) {
    super(options.graph, name);
    this.stockName = stockName;
    this.updater = updater;
    clipping = options.clipping;
    overrides = options.overrides.copy();
    sparse = ImmutableSet.copyOf(options.sparse);
    training = new Training(options);
  }

  @Override
  public final Worker worker() {
    return training.worker;
  }

  /**
   * Returns the training op, each run of which takes a step down the loss and then a round if one
   * is due. It has the name that the stock optimizer would give it.
   */
  @Override
  public final Op minimize(Operand<?> loss) {
    return minimize(loss, stockName + "-minimize");
  }

  /**
   * Returns a gradient for each variable, plain or resource, that reaches the loss and is not
   * frozen. The weights that Keras would not train get none. Gradients pass through calls, loops
   * and branches.
   *
   * <p>A copy of a call takes its place, so that the loss that you fetch is the one that was
   * differentiated. A session that has run never sees a change to an op that it has, which sets
   * these limits:
   *
   * <ul>
   *   <li>Fetching the own output of a loaded call that draws random numbers, or reads a state that
   *       it writes, runs the call again, and a warning says so. The ops after it ignore a feed of
   *       that output, with a warning, and it is refused as the loss. Fetch, feed or minimize a
   *       {@code tf.identity} of it, made before {@code minimize}.
   *   <li>If the session has run between the making of such a loss and {@code minimize}, the step
   *       fails, and says to call {@code minimize} first.
   *   <li>If you feed the output of any other loaded call, the loss and the gradient take what you
   *       feed. The call's inputs must be fed too, in a batch of the same size.
   *   <li>The forward pass is computed twice up to a call whose results ignore its effects, as in
   *       live batch normalization, and up to a loop or a branch of a loaded model. A loaded call
   *       is also computed twice if Grappler is off, or cannot infer the rank of its output. The
   *       gradient is right in all these cases.
   * </ul>
   *
   * <p>At a kink or a tie, the gradient is the one that TensorFlow gives in Python: {@code Relu}
   * has 0 at 0, the first input of {@code Maximum} takes a tie, and the tied elements of {@code
   * Max} share it. In the following cases Python's gradient is not the slope of the loss, and this
   * one is:
   *
   * <ul>
   *   <li>For {@code ImageProjectiveTransformV2} and {@code V3}, Python warps the gradient back,
   *       which is right only for shifts and reflections.
   *   <li>For {@code Xdivy}, it gives none to a numerator that is zero.
   *   <li>For {@code Cumprod}, {@code EuclideanNorm}, {@code MulNoNan}, {@code SquaredDifference},
   *       {@code Sign}, {@code Xdivy}, {@code Xlogy} and {@code Xlog1py}, it treats complex numbers
   *       as real ones.
   *   <li>For {@code CropAndResize} by the nearest pixel, it gives the boxes the gradient of a
   *       bilinear crop.
   *   <li>For {@code PadV2}, {@code OneHot}, {@code Range} and fused batch normalization, it gives
   *       none to a fill value, a bound or a statistic that is computed from a variable.
   * </ul>
   *
   * @param <T> unused, as in the superclass
   * @throws IllegalArgumentException if an op between a trained variable and the loss has no
   *     gradient
   */
  @Override
  public final <T extends TType> List<GradAndVar<?>> computeGradients(Operand<?> loss) {
    Set<Var> untrained = Untrained.of(graph, loss, overrides);
    List<GradAndVar<?>> pairs = Gradients.of(graph, loss, v -> !untrained.contains(v), sparse);
    VariableRegistry.of(graph)
        .noteGradients(
            loss.asOutput(), pairs.stream().<Output<?>>map(GradAndVar::getGradient).toList());
    tellOfLoadedVariables(pairs, overrides.forbidsSomeTraining());
    return pairs;
  }

  /** Returns an op that takes one step, and then runs a round if one is due. */
  @Override
  public final Op applyGradients(List<GradAndVar<? extends TType>> gradsAndVars, String name) {
    Map<Var, Output<?>> gradients = check(gradsAndVars);
    Roles roles = Roles.ofGradients(graph, gradients, overrides);
    Ops own = Ops.create(graph).withSubScope(VariableRegistry.SCOPE);
    // This stands for any optimizer's fused update, which has no GPU kernel for bfloat16.
    gradients.keySet().forEach(variable -> Placement.expect("ApplyMomentum", variable));
    List<Gradient> ofRun = new ArrayList<>();
    gradients.forEach((v, dense) ->
        ofRun.add(sparse.contains(v) ? Gradient.sparse(own, v, dense) : Gradient.dense(v, dense)));
    ModelState found = roles.state();
    ModelState state =
        found.withSlots(updater.prepareSlots(own, gradients.keySet(), found.weights()));
    int runs = training.runsPerStep();
    Optional<Accumulation> accumulation =
        runs == 1 ? Optional.empty() : Optional.of(new Accumulation(own, runs, ofRun));
    List<Gradient> ofStep = accumulation.map(Accumulation::means).orElse(ofRun);
    List<Gradient> applied = clipping.map(limit -> limit.apply(own, ofStep)).orElse(ofStep);
    LocalUpdate update =
        new LocalUpdate() {
          @Override
          public List<Op> readersOfTheBatch() {
            return ofRun.stream().<Op>map(Gradient::values).toList();
          }

          @Override
          public Optional<Accumulation> accumulation() {
            return accumulation;
          }

          @Override
          public Built build(List<Op> prerequisites, Operand<TInt64> stepsDone) {
            // An update must not change a variable that another gradient has yet to read.
            List<Op> before =
                ImmutableList.copyOf(
                    Iterables.concat(Lists.transform(applied, Gradient::values), prerequisites));
            Op ready = Placement.after(own, before).noOp();
            return updater.update(
                own, ready, applied, name, schedule -> rateOf(schedule, own, stepsDone, roles));
          }
        };
    Op step = training.add(own, state, update, name);
    roles.finish(own, name, worker().rank(), worker().size());
    hasTrainingOp = true;
    return finish(List.of(step), name);
  }

  /**
   * Returns a slot of a plain variable, such as its momentum. The slots of a resource variable are
   * resources too, which this signature cannot return. Look one of those up in the graph as {@code
   * NAME-momentum}, or by {@link Optimizer#createName}.
   */
  @Override
  public <T extends TType> Optional<Variable<T>> getSlot(Output<T> variable, String slotName) {
    return updater.slot(variable, slotName);
  }

  @Override
  public final Map<String, Role> roles() {
    checkState(hasTrainingOp, "The optimizer has no training op yet: call minimize first");
    return Roles.list(graph, overrides::forbidsTraining);
  }

  @Override
  public final void alsoAverage(Operand<?>... variables) {
    training.alsoAverage(variables);
  }

  @Override
  public final void synchronize(Session session) {
    training.synchronize(session);
  }

  @Override
  public final long step(Session session) {
    return training.stepOfLoop(session);
  }

  @Override
  public final void requestStop() {
    training.requestStop();
  }

  @Override
  public final boolean shouldStop(Session session) {
    return training.shouldStop(session);
  }

  @Override
  public String toString() {
    return getOptimizerName() + "{" + training.strategy + ", " + worker() + "}";
  }

  /** Is never called: {@link #applyGradients} builds all the updates together. */
  @Override
  protected final <T extends TType> Op applyDense(
      Ops dependencies, Output<T> gradient, Output<T> variable) {
    throw new UnsupportedOperationException("Use applyGradients");
  }

  private Operand<TFloat32> rateOf(
      Schedule schedule, Ops own, Operand<TInt64> stepsDone, Roles roles) {
    Operand<TFloat32> rate =
        schedule.rate(own.withDevice(Exchange.HOST), stepsDone, worker().size());
    checkArgument(
        rate.shape().isUnknown() || rate.shape().isScalar(),
        "The learning rate has the shape %s, but must be a scalar",
        rate.shape());
    roles.noteRate(rate);
    return rate;
  }

  /** A stock optimizer leaves a Keras model alone, so a program that freezes nothing is warned. */
  private static void tellOfLoadedVariables(List<GradAndVar<?>> pairs, boolean someAreFrozen) {
    long loaded =
        pairs.stream().filter(pair -> Writers.isLoaded(Var.of(pair.getVariable()))).count();
    if (loaded > 0) {
      String line =
          ("Training %d variables, of which %d are the loaded model's. To leave those as they are,"
                  + " give their names to the builder's freezeMatching.")
              .formatted(pairs.size(), loaded);
      if (someAreFrozen) {
        log.info(line);
      } else {
        log.warn(line);
      }
    }
  }

  private Map<Var, Output<?>> check(List<GradAndVar<? extends TType>> gradsAndVars) {
    Map<Var, Output<?>> gradients = new LinkedHashMap<>();
    for (GradAndVar<?> pair : gradsAndVars) {
      Var variable = Var.of(pair.getVariable());
      Output<?> gradient = pair.getGradient();
      if (!gradient.isClosed() && !overrides.forbidsTraining(variable)) {
        checkArgument(
            variable.isFloat(),
            "The variable '%s' has the type %s, which cannot be trained",
            variable.name(),
            variable.dataType());
        checkArgument(
            gradients.put(variable, gradient) == null,
            "The variable '%s' has two gradients: add them up",
            variable.name());
      }
    }
    checkArgument(!gradients.isEmpty(), "There is no gradient to apply");
    return gradients;
  }
}

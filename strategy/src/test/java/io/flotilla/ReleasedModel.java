package io.flotilla;

import com.google.common.primitives.Floats;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Function;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.framework.optimizers.RMSProp;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/**
 * The model of the released checkpoints: a plain weight, a resource weight, a moving statistic and
 * a variable that has no gradient. It must compile against those releases, and keep its names.
 */
final class ReleasedModel {
  private static final int LAST_STEP = 23;

  /** No round is under way after this step, so the release kept a rate that was set then. */
  private static final int RATE_FALLS_AFTER = 7;

  enum Kind {
    MOMENTUM,
    RMS_PROP,
    ADAM,
    /** It also has two tables that are updated sparsely. */
    SPARSE,
    /** The release took this rate for a statistic. Its name sorts before that of the real one. */
    RATE_IN_A_VARIABLE,
    OWN_STEP,
    /** The release took the slot of this step for a weight, since its name did not tell. */
    MISREAD_OWN_STEP,
    TWO_OPTIMIZERS,
    TWO_TRAINING_OPS
  }

  final List<Operand<?>> weights = new ArrayList<>();
  final Variable<TFloat32> moving;
  private final Jobs.Bench bench;
  private final Strategy strategy;
  private final Wave wave;
  private final Variable<TFloat32> frozen;
  private final Op train;
  private Op lowerRate;
  private Function<Path, Checkpoints> checkpoints;
  private Consumer<Session> synchronize;

  /**
   * Builds the model.
   *
   * @param changed names the variables that are frozen or thawed since the save
   */
  ReleasedModel(Jobs.Bench bench, Strategy strategy, Kind kind, int length, List<String> changed) {
    this.bench = bench;
    this.strategy = strategy;
    Ops tf = bench.tf;
    wave = new Wave(bench, length);
    boolean isOwnStep = kind == Kind.OWN_STEP || kind == Kind.MISREAD_OWN_STEP;
    Operand<?> r =
        isOwnStep
            ? bench.variable("r", 0.5f, -1f)
            : bench.resource("r", tf.withInitScope().array(0.5f, -1f));
    weights.addAll(List.of(wave.x, r));
    frozen = bench.variable("frozen", 0.25f);
    moving = bench.variable("moving", new float[length]);
    Op follow = tf.assignAdd(moving, tf.math.mul(tf.math.sub(wave.x, moving), frozen));
    Ops after = tf.withControlDependencies(follow);
    Operand<?> read = isOwnStep ? r : tf.readVariableOp(r, TFloat32.class);
    Operand<TFloat32> pull =
        changed.contains("frozen") ? bench.pull(read, frozen) : bench.pull(read);
    Operand<TFloat32> loss = after.math.add(wave.loss, pull);
    Operand<?>[] freeze = changed.contains("r") ? new Operand<?>[] {r} : new Operand<?>[0];
    LocalMomentum.Builder momentum = bench.optimizer(strategy).freeze(freeze);
    train =
        switch (kind) {
          case MOMENTUM -> use(momentum.build()).minimize(loss);
          case RMS_PROP -> wrap(new RMSProp(bench.graph, 0.05f), freeze).minimize(loss);
          case ADAM -> wrap(new Adam(bench.graph, 0.05f), freeze).minimize(loss);
          case SPARSE -> {
            Operand<TFloat32> withTables = tf.math.add(loss, bench.pull(lookUp("a"), lookUp("b")));
            yield use(momentum.updateSparsely(weights.get(2), weights.get(3)).build())
                .minimize(withTables);
          }
          case RATE_IN_A_VARIABLE -> {
            Variable<TFloat32> rate = tf.withName("learning_rate").variable(tf.constant(0.1f));
            lowerRate = tf.assign(rate, tf.constant(0.05f));
            yield use(momentum.learningRate(rate).build()).minimize(loss);
          }
          case OWN_STEP -> distribute(stockStep(after, loss, r));
          case MISREAD_OWN_STEP -> distribute(handWrittenStep(after, loss, r));
          case TWO_OPTIMIZERS ->
              both(
                  use(momentum.build()).minimize(after.identity(wave.loss), "first"),
                  bench.optimizer(strategy).build().minimize(pull, "second"));
          case TWO_TRAINING_OPS -> {
            LocalOptimizer optimizer = use(momentum.build());
            yield both(
                optimizer.minimize(after.identity(wave.loss), "first"),
                optimizer.minimize(pull, "second"));
          }
        };
  }

  Checkpoints checkpoints(Path directory) {
    return checkpoints.apply(directory);
  }

  void train(int first, int last) {
    for (int step = first; step <= last; step++) {
      wave.step(train, step);
      if (step == RATE_FALLS_AFTER && lowerRate != null) {
        bench.session().run(lowerRate);
      }
    }
  }

  /** Trains on. Returns the variables after the last step, and again after {@code synchronize}. */
  float[] finish(int stepsDone) {
    train(stepsDone + 1, LAST_STEP);
    float[] own = values();
    synchronize.accept(bench.session());
    return Floats.concat(own, values());
  }

  /** Returns the weights, the statistic and the variable that has no gradient, in that order. */
  private float[] values() {
    return Floats.concat(
        Floats.toArray(bench.list(weights.toArray(Operand<?>[]::new))),
        Floats.toArray(bench.list(moving, frozen)));
  }

  /** Adds a table, of which each worker reads two rows, and one of those alone. */
  private Operand<TFloat32> lookUp(String name) {
    Ops tf = bench.tf;
    Variable<TFloat32> table = tf.withName(name).variable(tf.constant(new float[6][1]));
    weights.add(table);
    return tf.gather(table, tf.array(weights.size() + 1, bench.rank), tf.constant(0));
  }

  /** A stock optimizer waits for the gradients alone, so those wait for the statistic. */
  private Op stockStep(Ops after, Operand<TFloat32> loss, Operand<?> r) {
    Operand<TFloat32> other = r.asOutput().expect(TFloat32.class);
    var gradients = bench.tf.gradients(loss, List.of(wave.x, other));
    return new Momentum(bench.graph, 0.1f, 0.9f)
        .applyGradients(
            List.of(
                new GradAndVar<>(
                    after.identity(gradients.<TFloat32>dy(0)).asOutput(), wave.x.asOutput()),
                new GradAndVar<>(gradients.<TFloat32>dy(1), other.asOutput())),
            "step");
  }

  /** Updates x with a velocity and r without, by plain assignments. */
  private Op handWrittenStep(Ops after, Operand<TFloat32> loss, Operand<?> r) {
    Ops tf = bench.tf;
    Operand<TFloat32> other = r.asOutput().expect(TFloat32.class);
    var gradients = tf.gradients(loss, List.of(wave.x, other));
    Variable<TFloat32> velocity = bench.variable("m_of_x", new float[(int) wave.x.shape().size()]);
    Operand<TFloat32> rate = tf.constant(0.1f);
    Operand<TFloat32> next =
        after.assign(
            velocity, tf.math.add(tf.math.mul(velocity, tf.constant(0.9f)), gradients.dy(0)));
    return both(
        tf.assignSub(wave.x, tf.math.mul(rate, next)),
        tf.assignSub(other, tf.math.mul(rate, gradients.dy(1))));
  }

  private Op both(Op first, Op second) {
    return bench.tf.withControlDependencies(first, second).noOp();
  }

  private LocalOptimizer wrap(Optimizer stock, Operand<?>... freeze) {
    return use(
        LocalWrapper.builder(stock).worker(bench.worker).strategy(strategy).freeze(freeze).build());
  }

  private LocalOptimizer use(LocalOptimizer optimizer) {
    checkpoints = directory -> new Checkpoints(optimizer, directory);
    synchronize = optimizer::synchronize;
    return optimizer;
  }

  private Op distribute(Op own) {
    LocalStep step =
        LocalStep.builder(bench.graph, own).worker(bench.worker).strategy(strategy).build();
    checkpoints = directory -> new Checkpoints(step, directory);
    synchronize = step::synchronize;
    return step;
  }
}

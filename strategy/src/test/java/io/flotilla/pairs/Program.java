package io.flotilla.pairs;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.primitives.Floats;
import io.flotilla.LocalAdam;
import io.flotilla.LocalMomentum;
import io.flotilla.LocalOptimizer;
import io.flotilla.LocalStep;
import io.flotilla.LocalWrapper;
import io.flotilla.Strategy;
import io.flotilla.Trainable;
import io.flotilla.Worker;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.RMSProp;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Gradients;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/**
 * A user's program with a vector, a scalar and a table to train, a moving mean, and a learning rate
 * that it lowers just after a round has started. It synchronizes once while a round is under way,
 * and once between rounds. If it accumulates, the second time is within a step.
 */
final class Program {
  static final String HOSTS = "aab";

  /** This is odd, so that two fragments overlap, and long enough to be quantized. */
  static final int LENGTH = 37;

  static final float FIRST_RATE = 0.1f;
  static final int LAST_STEP_AT_FIRST_RATE = 8;
  static final float SECOND_RATE = 0.04f;
  static final int STEPS = 31;

  /** The gradients' norm is above this in some steps, and below it in others. */
  static final float CLIP_NORM = 7;

  private final Ops tf;
  private final Placeholder<TFloat32> targets;
  private final Placeholder<TInt32> row;
  private final Variable<TFloat32> vector;
  private final Variable<TFloat32> scalar;
  private final Variable<TFloat32> table;
  private final Variable<TFloat32> mean;
  private final Variable<TFloat32> rate;
  private final Op lowerRate;
  private final Operand<TFloat32> loss;
  private Trainable trainable;
  private Op train;

  private Program(Graph graph) {
    tf = Ops.create(graph);
    targets = tf.placeholder(TFloat32.class, Placeholder.shape(Shape.of(LENGTH)));
    row = tf.placeholder(TInt32.class, Placeholder.shape(Shape.of(1)));
    Ops init = tf.withInitScope();
    vector = tf.variable(init.constant(new float[LENGTH]));
    scalar = tf.variable(init.constant(0f));
    table = tf.variable(init.constant(new float[LENGTH]));
    mean = tf.variable(init.constant(new float[LENGTH]));
    rate = tf.variable(init.constant(FIRST_RATE));
    lowerRate = tf.assign(rate, tf.constant(SECOND_RATE));
    Op follow = tf.assignAdd(mean, tf.math.mul(tf.constant(0.25f), tf.math.sub(targets, mean)));
    Operand<TFloat32> first = tf.gather(targets, tf.constant(0), tf.constant(0));
    loss =
        tf.withControlDependencies(follow)
            .math
            .addN(
                List.of(
                    tf.nn.l2Loss(tf.math.sub(vector, targets)),
                    tf.nn.l2Loss(tf.math.sub(scalar, first)),
                    tf.nn.l2Loss(tf.math.sub(tf.gather(table, row, tf.constant(0)), first))));
  }

  static double target(int rank, int index, int run) {
    return 1 + rank + Math.cos((rank + 1) * index + 0.3 * run);
  }

  /** Workers meet on some rows, and most rows rest for many steps. */
  static int row(int rank, int run) {
    return (run * run + 3 * rank) % 11;
  }

  static int runsPerStep(List<Choice> choices) {
    return choices.contains(Choice.ACCUMULATION) ? 2 : 1;
  }

  static boolean synchronizesAfter(int run, int runsPerStep) {
    return run == 16 * runsPerStep || run == 22 * runsPerStep - 1;
  }

  /** Returns the vector, the scalar, the table, the moving mean and the rate, as the job ends. */
  static float[] run(Worker worker, Kind kind, List<Choice> choices, ConfigProto config) {
    try (Graph graph = new Graph()) {
      Program program = new Program(graph);
      try (Session session = new Session(graph, config)) {
        if (kind == Kind.WRAPPED_RMS_PROP) {
          // Unless Grappler folds it, a stock slot's initializer needs its weight's to have run.
          session.initialize();
        }
        program.distribute(graph, worker, kind, choices);
        return program.train(session, worker.rank(), runsPerStep(choices));
      }
    }
  }

  private void distribute(Graph graph, Worker worker, Kind kind, List<Choice> choices) {
    Strategy strategy = Choice.strategy(choices);
    if (kind == Kind.OWN_STEP) {
      LocalStep step =
          LocalStep.builder(graph, ownStep()).worker(worker).strategy(strategy).build();
      trainable = step;
      train = step;
      return;
    }
    Operand<?>[] sparse =
        choices.contains(Choice.SPARSE_TABLES) ? new Operand<?>[] {table} : new Operand<?>[0];
    boolean clips = choices.contains(Choice.CLIPPING);
    int runs = runsPerStep(choices);
    LocalOptimizer optimizer =
        switch (kind) {
          case LOCAL_MOMENTUM -> {
            var builder =
                LocalMomentum.builder(graph).worker(worker).strategy(strategy).learningRate(rate);
            builder.momentum(0.5f).updateSparsely(sparse).accumulate(runs);
            yield (clips ? builder.clipNorm(CLIP_NORM) : builder).build();
          }
          case LOCAL_ADAM -> {
            var builder =
                LocalAdam.builder(graph).worker(worker).strategy(strategy).learningRate(rate);
            builder.beta1(0.5f).beta2(0.75f).epsilon(0.25f).updateSparsely(sparse).accumulate(runs);
            yield (clips ? builder.clipNorm(CLIP_NORM) : builder).build();
          }
          default ->
              LocalWrapper.builder(new RMSProp(graph, FIRST_RATE, 0.9f, 0.5f, 0.1f, false))
                  .worker(worker)
                  .strategy(strategy)
                  .build();
        };
    trainable = optimizer;
    train = optimizer.minimize(loss);
  }

  private Op ownStep() {
    List<Variable<TFloat32>> weights = List.of(vector, scalar, table);
    Gradients gradients = tf.gradients(loss, List.<Operand<?>>copyOf(weights));
    List<Op> before = new ArrayList<>(List.of(loss));
    gradients.forEach(before::add);
    Ops after = tf.withControlDependencies(before);
    List<Op> updates = new ArrayList<>();
    for (int i = 0; i < weights.size(); i++) {
      Ops init = tf.withInitScope();
      Variable<TFloat32> squares =
          tf.variable(init.fill(init.constant(weights.get(i).shape()), init.constant(1f)));
      updates.add(after.train.applyAdagrad(weights.get(i), squares, rate, gradients.dy(i)));
    }
    return tf.withControlDependencies(updates).noOp();
  }

  private float[] train(Session session, int rank, int runsPerStep) {
    for (int run = 1; run <= STEPS * runsPerStep; run++) {
      float[] values = new float[LENGTH];
      for (int i = 0; i < LENGTH; i++) {
        values[i] = (float) target(rank, i, run);
      }
      try (TFloat32 fed = TFloat32.vectorOf(values);
          TInt32 one = TInt32.vectorOf(row(rank, run))) {
        session.runner().feed(targets, fed).feed(row, one).addTarget(train).run().close();
      }
      if (run == LAST_STEP_AT_FIRST_RATE * runsPerStep) {
        session.run(lowerRate);
      }
      if (synchronizesAfter(run, runsPerStep)) {
        trainable.synchronize(session);
      }
    }
    assertThat(trainable.step(session)).isEqualTo(STEPS);
    Session.Runner runner = session.runner();
    Stream.of(vector, scalar, table, mean, rate).forEach(runner::fetch);
    List<Float> all = new ArrayList<>();
    try (Result result = runner.run()) {
      result.forEach(
          each -> ((TFloat32) each.getValue()).scalars().forEach(v -> all.add(v.getFloat())));
    }
    // Otherwise each of the many programs would warn that it has ended without this.
    trainable.synchronize(session);
    return Floats.toArray(all);
  }
}

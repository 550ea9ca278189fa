package io.flotilla.samples.bench;

import io.flotilla.LocalAdam;
import io.flotilla.LocalMomentum;
import io.flotilla.Worker;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/** Holds a step of sparse Adam against one of sparse momentum, and one of dense Adam. */
final class SparseAdamBench {
  private static final int WIDTH = 64;
  private static final int BATCH = 1024;
  private static final int HIDDEN = 128;
  private static final int DENSE_STEPS = 10;

  /** Each example is a user's row and an item's, from one table. */
  private enum Model {
    /** A hidden layer rates the two rows, as in neural collaborative filtering. */
    NEURAL("A hidden layer of " + HIDDEN),
    /** Their product is the rating, so the update is as much of a step as it can be. */
    PRODUCT("Matrix factorization");

    final String title;

    Model(String title) {
      this.title = title;
    }
  }

  private enum Update {
    SPARSE_MOMENTUM,
    SPARSE_ADAM,
    DENSE_ADAM
  }

  private final int rows;
  private final int steps;

  SparseAdamBench(int rows, int steps) {
    this.steps = steps;
    this.rows = rows;
  }

  void run() {
    System.out.printf(
        "Median ms a step, for %,d pairs of rows from a table of %,d x %d%n", BATCH, rows, WIDTH);
    System.out.printf(
        "%-24s %16s %12s %8s %12s%n", "", "sparse momentum", "sparse Adam", "ratio", "dense Adam");
    try (Worker worker = Worker.builder().rank(0).size(1).join()) {
      for (Model model : Model.values()) {
        List<Double> sparse =
            time(worker, model, steps, Update.SPARSE_MOMENTUM, Update.SPARSE_ADAM);
        double dense = time(worker, model, DENSE_STEPS, Update.DENSE_ADAM).get(0);
        System.out.printf(
            "%-24s %16.2f %12.2f %8.2f %12.2f%n",
            model.title, sparse.get(0), sparse.get(1), sparse.get(1) / sparse.get(0), dense);
      }
    }
  }

  /** The updates take turns, so that a change in the machine's speed falls on all. */
  private List<Double> time(Worker worker, Model model, int turns, Update... updates) {
    List<Recommender> all = new ArrayList<>();
    try {
      Stream.of(updates).forEach(update -> all.add(new Recommender(worker, model, update, rows)));
      IntStream.range(0, turns).forEach(turn -> all.forEach(Recommender::step));
      return all.stream().map(each -> Figures.median(each.millis)).toList();
    } finally {
      all.forEach(Recommender::close);
    }
  }

  private static final class Recommender implements AutoCloseable {
    final List<Double> millis = new ArrayList<>();
    private final Graph graph = new Graph();
    private final Ops tf = Ops.create(graph);
    private final Placeholder<TInt32> ids =
        tf.placeholder(TInt32.class, Placeholder.shape(Shape.of(2 * BATCH)));
    private final Random random = new Random(1);
    private final int rows;
    private final Op train;
    private final Session session;

    Recommender(Worker worker, Model model, Update update, int rows) {
      this.rows = rows;
      Operand<TFloat32> table = variable(rows, WIDTH);
      Operand<TFloat32> found = tf.gather(table, ids, tf.constant(0));
      Operand<TFloat32> ratings = model == Model.NEURAL ? neural(found) : product(found);
      Optimizer optimizer =
          switch (update) {
            case SPARSE_MOMENTUM ->
                LocalMomentum.builder(graph)
                    .worker(worker)
                    .momentum(0.9f)
                    .updateSparsely(table)
                    .build();
            case SPARSE_ADAM ->
                LocalAdam.builder(graph).worker(worker).updateSparsely(table).build();
            case DENSE_ADAM -> LocalAdam.builder(graph).worker(worker).build();
          };
      Operand<TFloat32> squares = tf.nn.l2Loss(tf.math.sub(ratings, tf.constant(1f)));
      train = optimizer.minimize(tf.math.div(squares, tf.constant((float) BATCH)));
      session = new Session(graph);
    }

    /** The rows are drawn evenly, so hardly any two are the same. That is the most to update. */
    void step() {
      try (TInt32 batch = TInt32.vectorOf(random.ints(2 * BATCH, 0, rows).toArray())) {
        millis.add(
            Figures.millisOf(
                () -> session.runner().feed(ids, batch).addTarget(train).run().close()));
      }
    }

    private Operand<TFloat32> neural(Operand<TFloat32> found) {
      Operand<TFloat32> pairs = tf.reshape(found, tf.array(BATCH, 2 * WIDTH));
      Operand<TFloat32> hidden = tf.nn.relu(tf.linalg.matMul(pairs, variable(2 * WIDTH, HIDDEN)));
      return tf.linalg.matMul(hidden, variable(HIDDEN, 1));
    }

    private Operand<TFloat32> product(Operand<TFloat32> found) {
      List<Output<TFloat32>> halves = tf.split(tf.constant(0), found, 2L).output();
      return tf.sum(tf.math.mul(halves.get(0), halves.get(1)), tf.constant(1));
    }

    private Operand<TFloat32> variable(int height, int width) {
      Ops init = tf.withInitScope();
      Operand<TFloat32> noise =
          init.random.statelessRandomUniform(
              init.array(height, width), init.array(height, width), TFloat32.class);
      return tf.variable(
          init.math.mul(init.math.sub(noise, init.constant(0.5f)), init.constant(0.2f)));
    }

    @Override
    public void close() {
      session.close();
      graph.close();
    }
  }
}

package io.flotilla;

import io.flotilla.internal.graph.Var;
import java.util.Random;
import java.util.stream.IntStream;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/** A table whose rows each worker pulls towards its own moving targets, a few in each step. */
final class Embedding {
  static final int ROWS = 150;
  static final int WIDTH = 2;
  static final int LOOKUPS = 6;

  final Operand<?> table;
  final Operand<TFloat32> loss;
  private final Jobs.Bench bench;
  private final Placeholder<TInt32> ids;
  private final Placeholder<TFloat32> target;

  /** Half of the lookups go through an op of their own, so the gradient has two terms. */
  Embedding(Jobs.Bench bench, boolean resource) {
    this.bench = bench;
    Ops tf = bench.tf;
    float[][] first = new float[ROWS][WIDTH];
    IntStream.range(0, ROWS * WIDTH).forEach(j -> first[j / WIDTH][j % WIDTH] = (float) start(j));
    Operand<TFloat32> initial = tf.withInitScope().constant(first);
    table = resource ? bench.resource("table", initial) : tf.withName("table").variable(initial);
    ids = tf.placeholder(TInt32.class);
    target = tf.placeholder(TFloat32.class);
    loss =
        tf.math.addN(
            tf.split(tf.constant(0), ids, 2L).output().stream()
                .map(this::lookUp)
                .<Operand<TFloat32>>map(
                    rows -> tf.nn.l2Loss(tf.math.sub(tf.math.tanh(rows), target)))
                .toList());
  }

  static double start(int index) {
    return 0.5 * Math.sin(index);
  }

  static float target(int rank, long step) {
    return (float) Math.cos(rank + 0.3 * step);
  }

  /** Low rows come often, so workers and lookups collide, and the last third never comes. */
  static int[] rows(int rank, long step) {
    Random random = new Random(1000 * step + rank);
    return IntStream.range(0, LOOKUPS)
        .map(i -> (int) (Math.pow(random.nextDouble(), 3) * ROWS * 2 / 3))
        .toArray();
  }

  /** Takes the steps from first to last, and returns the table. */
  float[] train(Op train, long first, long last) {
    for (long step = first; step <= last; step++) {
      try (TInt32 rows = TInt32.vectorOf(rows(bench.rank, step));
          TFloat32 goal = TFloat32.scalarOf(target(bench.rank, step))) {
        bench.session().runner().feed(ids, rows).feed(target, goal).addTarget(train).run().close();
      }
    }
    return bench.read(table);
  }

  private Operand<TFloat32> lookUp(Operand<TInt32> some) {
    return Var.of(table).isResource()
        ? bench.tf.resourceGather(table, some, TFloat32.class)
        : bench.tf.gather(table.asOutput().expect(TFloat32.class), some, bench.tf.constant(0));
  }
}

package io.flotilla;

import com.google.common.primitives.Floats;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.function.IntToDoubleFunction;
import java.util.stream.IntStream;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/** The problem of those cases in trajectories.json that name an optimizer. */
final class WaveAndTable {
  final Operand<?> x;
  final Operand<?> table;
  final Operand<TFloat32> loss;
  private final Jobs.Bench bench;
  private final Placeholder<TFloat32> targets;
  private final Placeholder<TFloat32> targetOfRows;
  private final Placeholder<TInt32> ids;
  private final Operand<TFloat32> all;

  WaveAndTable(Jobs.Bench bench, boolean resource) {
    this.bench = bench;
    Ops tf = bench.tf;
    Ops init = tf.withInitScope();
    Operand<TFloat32> first = init.constant(values(5, j -> 0.5 * Math.sin(j)));
    Operand<TFloat32> rows =
        init.reshape(init.constant(values(16, j -> 0.5 * Math.cos(j))), init.array(8, 2));
    x = resource ? bench.resource("x", first) : tf.withName("x").variable(first);
    table = resource ? bench.resource("table", rows) : tf.withName("table").variable(rows);
    targets = tf.placeholder(TFloat32.class);
    targetOfRows = tf.placeholder(TFloat32.class);
    ids = tf.placeholder(TInt32.class);
    Operand<TFloat32> found =
        resource
            ? tf.resourceGather(table, ids, TFloat32.class)
            : tf.gather(table.asOutput().expect(TFloat32.class), ids, tf.constant(0));
    loss =
        tf.math.add(
            tf.nn.l2Loss(tf.math.sub(tf.math.tanh(read(x)), targets)),
            tf.nn.l2Loss(tf.math.sub(tf.math.tanh(found), targetOfRows)));
    all = tf.concat(List.of(read(x), tf.reshape(read(table), tf.array(-1))), tf.constant(0));
  }

  /** Makes the runs from first to last, and returns x and the table. */
  @CanIgnoreReturnValue
  float[] train(Op train, long first, long last) {
    for (long t = first; t <= last; t++) {
      int twice = (int) ((t * t + bench.rank) % 7);
      run(train, t, twice, twice, (int) (3 * t % 7));
    }
    try (Result result = bench.session().runner().fetch(all).run()) {
      return StdArrays.array1dCopyOf((TFloat32) result.get(0));
    }
  }

  /** Makes one run, on the given rows. */
  void run(Op train, long t, int... rows) {
    try (TFloat32 wave = TFloat32.vectorOf(values(5, j -> Wave.target(bench.rank, j, t)));
        TFloat32 goal = TFloat32.scalarOf(Embedding.target(bench.rank, t));
        TInt32 some = TInt32.vectorOf(rows)) {
      Session.Runner runner = bench.session().runner().addTarget(train);
      runner.feed(targets, wave).feed(targetOfRows, goal).feed(ids, some).run().close();
    }
  }

  private Operand<TFloat32> read(Operand<?> variable) {
    return Var.of(variable).read(bench.tf).asOutput().expect(TFloat32.class);
  }

  private static float[] values(int length, IntToDoubleFunction value) {
    return Floats.toArray(IntStream.rangeClosed(1, length).mapToDouble(value).boxed().toList());
  }
}

package io.flotilla;

import com.google.common.primitives.Floats;
import java.util.function.IntToDoubleFunction;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** The problem of trajectories.json: each worker chases its own moving target. */
final class Wave {
  final Variable<TFloat32> x;
  final Operand<TFloat32> loss;
  private final Jobs.Bench bench;
  private final Placeholder<TFloat32> target;
  private final int length;

  Wave(Jobs.Bench bench, int length) {
    this.bench = bench;
    this.length = length;
    Ops tf = bench.tf;
    x = bench.variable("x", values(j -> 0.5 * Math.sin(j)));
    target = tf.placeholder(TFloat32.class);
    loss = tf.nn.l2Loss(tf.math.sub(tf.math.tanh(x), target));
  }

  static double target(int rank, int j, long step) {
    return Math.cos((rank + 1) * j + 0.3 * step);
  }

  /** Takes the steps from first to last, and returns x. */
  float[] train(Op train, long first, long last) {
    LongStream.rangeClosed(first, last).forEach(step -> step(train, step));
    return bench.read(x);
  }

  void step(Op train, long step) {
    try (TFloat32 fed = TFloat32.vectorOf(values(j -> target(bench.rank, j, step)))) {
      bench.session().runner().feed(target, fed).addTarget(train).run().close();
    }
  }

  private float[] values(IntToDoubleFunction value) {
    return Floats.toArray(IntStream.rangeClosed(1, length).mapToDouble(value).boxed().toList());
  }
}

package io.flotilla;

import com.google.common.primitives.Floats;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.RMSProp;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Has a plain weight, a resource weight, a moving statistic and a frozen variable. */
final class MixedModel {
  private static final int LAST_STEP = 23;

  final Jobs.Bench bench;
  final Wave wave;
  final LocalOptimizer optimizer;
  final Op train;
  final Operand<?>[] variables;

  MixedModel(Jobs.Bench bench, Strategy strategy, boolean wrapped, int length) {
    this.bench = bench;
    Ops tf = bench.tf;
    wave = new Wave(bench, length);
    Operand<?> resource = bench.resource("r", tf.withInitScope().array(0.5f, -1f));
    Variable<TFloat32> frozen = bench.variable("frozen", 0.25f);
    Variable<TFloat32> moving = bench.variable("moving", new float[length]);
    Op follow = tf.assignAdd(moving, tf.math.mul(tf.math.sub(wave.x, moving), frozen));
    Operand<TFloat32> loss =
        tf.withControlDependencies(follow)
            .math
            .add(wave.loss, bench.pull(tf.readVariableOp(resource, TFloat32.class)));
    optimizer =
        wrapped
            ? LocalWrapper.builder(new RMSProp(bench.graph, 0.05f))
                .worker(bench.worker)
                .strategy(strategy)
                .build()
            : bench.optimizer(strategy).build();
    train = optimizer.minimize(loss);
    variables = new Operand<?>[] {wave.x, resource, moving, frozen};
  }

  /** Trains on. Returns the variables after the last step, and again after {@code synchronize}. */
  float[] finish(int stepsDone) {
    wave.train(train, stepsDone + 1, LAST_STEP);
    float[] own = Floats.toArray(bench.list(variables));
    optimizer.synchronize(bench.session());
    return Floats.concat(own, Floats.toArray(bench.list(variables)));
  }
}

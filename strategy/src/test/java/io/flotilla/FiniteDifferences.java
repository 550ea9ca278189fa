package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.Tensor;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/** Compares gradients with the slope of the loss along a seeded direction, for each variable. */
final class FiniteDifferences {
  private static final float STEP = 0.004f;

  private FiniteDifferences() {}

  static void check(
      Session session,
      Map<String, Tensor> feeds,
      Operand<TFloat32> loss,
      List<GradAndVar<?>> gradients) {
    Ops tf = Ops.create(session.graph());
    Random random = new Random(2);
    for (GradAndVar<?> pair : gradients) {
      Var variable = Var.of(pair.getVariable());
      Operand<TFloat32> direction =
          tf.math.div(
              tf.math.sub(Randoms.constant(tf, random, variable.shape()), tf.constant(0.3f)),
              tf.constant((float) Math.sqrt(1 + variable.shape().size() / 10.0)));
      Operand<TFloat32> gradient = pair.getGradient().expect(TFloat32.class);
      Operand<TFloat32> slope =
          tf.sum(tf.reshape(tf.math.mul(gradient, direction), tf.array(-1)), tf.constant(0));
      Op forward = move(tf, variable, direction, STEP);
      Op back = move(tf, variable, direction, -2 * STEP);
      float expected = fetch(session, feeds, slope);
      session.run(forward);
      float above = fetch(session, feeds, loss);
      session.run(back);
      float below = fetch(session, feeds, loss);
      session.run(forward);
      assertThat(expected)
          .as("the gradient by " + variable.name())
          .isCloseTo(
              (above - below) / (2 * STEP),
              within(0.01f * Math.abs(expected) + 1e-4f * Math.max(1, Math.abs(above))));
    }
  }

  static float fetch(Session session, Map<String, Tensor> feeds, Operand<TFloat32> scalar) {
    Session.Runner runner = session.runner().fetch(scalar);
    feeds.forEach(runner::feed);
    try (Result result = runner.run()) {
      return ((TFloat32) result.get(0)).getFloat();
    }
  }

  private static Op move(Ops tf, Var variable, Operand<TFloat32> direction, float distance) {
    Operand<TFloat32> value = variable.read(tf).asOutput().expect(TFloat32.class);
    return variable.assign(tf, tf.math.add(value, tf.math.mul(direction, tf.constant(distance))));
  }
}

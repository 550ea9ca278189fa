package io.flotilla.samples.model;

import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.op.nn.FusedBatchNorm;
import org.tensorflow.types.TFloat32;

/**
 * Layers that keep their variables by name, so that a network can be built twice over the same
 * ones.
 */
final class Layers {
  private static final float DECAY = 0.1f;

  final Ops tf;
  final List<Op> updates = new ArrayList<>();
  boolean training = true;

  private final Map<String, Variable<TFloat32>> variables = new LinkedHashMap<>();
  private final long seed;

  Layers(Ops tf, long seed) {
    this.tf = tf;
    this.seed = seed;
  }

  /** Starts as PyTorch's linear layer does, so that accuracies can be compared. */
  Operand<TFloat32> dense(String name, Operand<TFloat32> x, int width) {
    long inputs = x.shape().get(1);
    float limit = (float) (1 / Math.sqrt((double) inputs));
    return tf.nn.biasAdd(
        tf.linalg.matMul(x, uniform(name + ".weights", limit, inputs, width)),
        uniform(name + ".bias", limit, width));
  }

  /** Returns an embedding. */
  Operand<TFloat32> table(String name, int rows, int width) {
    return uniform(name, 0.5f, rows, width);
  }

  Operand<TFloat32> convolve(String name, Operand<TFloat32> x, int channels, long stride) {
    return convolve(name, x, 3, channels, stride);
  }

  Operand<TFloat32> convolve(
      String name, Operand<TFloat32> x, int size, int channels, long stride) {
    long inputs = x.shape().get(3);
    float limit = (float) Math.sqrt(6.0 / (inputs * size * size));
    Operand<TFloat32> filter = uniform(name + ".filter", limit, size, size, inputs, channels);
    return tf.nn.conv2d(x, filter, List.of(1L, stride, stride, 1L), "SAME");
  }

  Operand<TFloat32> pool(Operand<TFloat32> x) {
    return tf.nn.avgPool(x, List.of(1L, 2L, 2L, 1L), List.of(1L, 2L, 2L, 1L), "SAME");
  }

  Operand<TFloat32> flatten(Operand<TFloat32> x) {
    return tf.reshape(x, tf.array(-1L, x.shape().tail().size()));
  }

  /** Normalises by the batch while training, and by the moving statistics otherwise. */
  Operand<TFloat32> normalise(String name, Operand<TFloat32> x) {
    return normalise(name, x, 1);
  }

  Operand<TFloat32> normalise(String name, Operand<TFloat32> x, float firstScale) {
    long channels = x.shape().get(3);
    Operand<TFloat32> scale = filled(name + ".scale", firstScale, channels);
    Operand<TFloat32> offset = filled(name + ".offset", 0, channels);
    Variable<TFloat32> mean = filled(name + ".mean", 0, channels);
    Variable<TFloat32> variance = filled(name + ".variance", 1, channels);
    if (!training) {
      return tf.nn
          .fusedBatchNorm(x, scale, offset, mean, variance, FusedBatchNorm.isTraining(false))
          .y();
    }
    Operand<TFloat32> none = tf.constant(new float[0]);
    FusedBatchNorm<TFloat32, TFloat32> batch =
        tf.nn.fusedBatchNorm(x, scale, offset, none, none, FusedBatchNorm.isTraining(true));
    follow(mean, batch.batchMean());
    follow(variance, batch.batchVariance());
    return batch.y();
  }

  /** Counts the values of all variables but the moving statistics. */
  long parameters() {
    return variables.entrySet().stream()
        .filter(variable -> !variable.getKey().matches(".*\\.(mean|variance)"))
        .mapToLong(variable -> variable.getValue().shape().size())
        .sum();
  }

  private void follow(Variable<TFloat32> moving, Operand<TFloat32> now) {
    updates.add(tf.assignSub(moving, tf.math.mul(tf.math.sub(moving, now), tf.constant(DECAY))));
  }

  private Variable<TFloat32> uniform(String name, float limit, long... shape) {
    long number = variables.size();
    return variable(
        name,
        init -> {
          Operand<TFloat32> unit =
              init.random.statelessRandomUniform(
                  init.constant(shape), init.array(seed, number), TFloat32.class);
          return init.math.mul(init.math.sub(unit, init.constant(0.5f)), init.constant(2 * limit));
        });
  }

  private Variable<TFloat32> filled(String name, float value, long length) {
    return variable(name, init -> init.fill(init.array(length), init.constant(value)));
  }

  private Variable<TFloat32> variable(String name, Function<Ops, Operand<TFloat32>> initial) {
    return variables.computeIfAbsent(
        name, _ -> tf.withName(name).variable(initial.apply(tf.withInitScope())));
  }
}

package io.flotilla.ops;

import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.op.RawOp;
import org.tensorflow.op.Scope;
import org.tensorflow.types.family.TType;

/**
 * One step of SGD with heavy-ball momentum, in place: u &larr; &beta;u + g; x &larr; x &minus;
 * &gamma;u. Use it in a training step of your own. {@link NesterovUpdate} is the other form.
 *
 * <pre>{@code
 * Variable<TFloat32> x = tf.variable(tf.constant(1f));
 * Variable<TFloat32> u = tf.variable(tf.constant(0f));
 * Operand<TFloat32> gradient = tf.math.mul(tf.constant(2f), x); // Of the loss x * x.
 * Op step = PolyakUpdate.create(tf.scope(), x, u, tf.constant(0.1f), gradient, tf.constant(0.9f));
 * try (Session session = new Session(graph)) {
 *   session.run(step); // Now u is 2, and x is 0.8.
 * }
 * }</pre>
 *
 * <p>The op is TensorFlow's own fused kernel, so it runs on the variable's device, and a graph that
 * holds it loads without Flotilla. The buffer holds gradients that are not yet scaled by the rate,
 * as in PyTorch and unlike Keras, so a new rate takes full effect at once.
 *
 * <h2>Threads</h2>
 *
 * <p>An instance is immutable. The kernel locks the variable and its buffer, so updates from
 * several threads do not interleave, but an op that only reads them takes no lock.
 *
 * <h2>Failures</h2>
 *
 * <p>{@link #create} refuses a resource variable with a plain buffer, or the reverse. TensorFlow
 * refuses types and shapes that do not match, when the op is built or at the latest when it runs.
 */
public final class PolyakUpdate extends RawOp {
  private PolyakUpdate(Operation operation) {
    super(operation, operation.type());
  }

  /**
   * Adds the update to a graph.
   *
   * @param <T> the variable's element type
   * @param scope where the op goes, usually {@code tf.scope()}
   * @param variable x: a {@code VariableV2} or a resource handle
   * @param buffer u: a variable of the same kind, type and shape, which usually starts at zero
   * @param learningRate &gamma;, a scalar
   * @param gradient g, of the variable's shape
   * @param momentum &beta;, a scalar
   * @return the op, which has to be run as a target
   * @throws IllegalArgumentException if only one of the variable and the buffer is a resource
   */
  public static <T extends TType> PolyakUpdate create(
      Scope scope,
      Operand<?> variable,
      Operand<?> buffer,
      Operand<T> learningRate,
      Operand<T> gradient,
      Operand<T> momentum) {
    return new PolyakUpdate(
        MomentumUpdate.build(
            scope, "PolyakUpdate", false, variable, buffer, learningRate, gradient, momentum));
  }
}

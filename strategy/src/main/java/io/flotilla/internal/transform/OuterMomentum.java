package io.flotilla.internal.transform;

import io.flotilla.Role;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.family.TType;

/**
 * Takes a momentum step on the averaged change of the weights, as SlowMo and DiLoCo do.
 *
 * <pre>
 * d = anchor - mean
 * v = momentum * v + d
 * x = anchor - rate * v, or with Nesterov's form x = anchor - rate * (momentum * v + d)
 * </pre>
 *
 * <p>During a warm-up d counts as zero, and x is the mean.
 */
public record OuterMomentum(float rate, float momentum, boolean nesterov) implements Transform {
  @Override
  public Anchoring anchoring() {
    return Anchoring.LAST_ROUND;
  }

  @Override
  public boolean actsWithoutPeers() {
    return true;
  }

  @Override
  public boolean appliesTo(SharedVariable shared) {
    return shared.role() == Role.WEIGHT;
  }

  @Override
  public Operand<TType> decode(RoundScope round, SharedVariable shared, Operand<TType> mean) {
    Var weight = shared.variable();
    Var velocity = round.companion("outer_momentum", weight);
    Ops tf = round.beside(weight);
    Operand<TType> beta = round.castLike(weight, tf.constant(momentum));
    Operand<TType> d =
        tf.math.mul(
            tf.math.sub(round.anchor(weight), mean), round.castLike(weight, round.isPastWarmUp()));
    Operand<TType> v = tf.math.add(tf.math.mul(beta, round.read(velocity)), d);
    Operand<TType> direction = nesterov ? tf.math.add(tf.math.mul(beta, v), d) : v;
    Operand<TType> move = tf.math.mul(round.castLike(weight, tf.constant(rate)), direction);
    // Written from the mean, x is exactly the mean at rate 1 and momentum 0.
    Operand<TType> x = tf.math.add(mean, tf.math.sub(d, move));
    round.assignAfter(x, velocity, v);
    return x;
  }
}

package io.flotilla.internal.update;

import io.flotilla.internal.graph.Var;
import io.flotilla.ops.NesterovUpdate;
import io.flotilla.ops.PolyakUpdate;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.train.ResourceSparseApplyMomentum;
import org.tensorflow.op.train.SparseApplyMomentum;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * Momentum SGD. Of a sparse table, only the rows that have a gradient take part.
 *
 * <pre>
 * g = g + weightDecay * x
 * u = momentum * u + g
 * x = x - rate * u                       (Polyak)
 * x = x - rate * (momentum * u + g)      (Nesterov)
 * </pre>
 */
public record MomentumFormula(float momentum, boolean nesterov, float weightDecay)
    implements Formula {
  @Override
  public void addSlots(Ops tf, Var weight, Slots slots) {
    slots.addLike(tf, weight, Momentum.MOMENTUM);
  }

  @Override
  public List<Op> apply(
      Ops tf, Op ready, List<Gradient> gradients, Slots slots, Operand<TFloat32> rate) {
    Ops when = tf.withControlDependencies(ready);
    return gradients.stream().map(each -> update(tf, when, each, slots, rate)).toList();
  }

  private Op update(Ops tf, Ops when, Gradient gradient, Slots slots, Operand<TFloat32> rate) {
    Var weight = gradient.variable();
    Operand<TType> g = gradient.values();
    if (weightDecay > 0) {
      Ops here = weight.beside(tf);
      Operand<TType> decay = gradient.constant(tf, weightDecay);
      g = here.math.add(g, here.math.mul(decay, gradient.part().read(when, weight)));
    }
    Ops then = weight.beside(when);
    Output<TType> x = weight.handle();
    Output<TType> u = slots.get(weight, Momentum.MOMENTUM).handle();
    Operand<TType> gamma = gradient.typed(tf, rate);
    Operand<TType> beta = gradient.constant(tf, momentum);
    Operand<TInt64> rows = gradient.rows();
    if (rows == null) {
      return nesterov
          ? NesterovUpdate.create(then.scope(), x, u, gamma, g, beta)
          : PolyakUpdate.create(then.scope(), x, u, gamma, g, beta);
    }
    return weight.isResource()
        ? then.train.resourceSparseApplyMomentum(
            x, u, gamma, g, rows, beta, ResourceSparseApplyMomentum.useNesterov(nesterov))
        : then.train.sparseApplyMomentum(
            x, u, gamma, g, rows, beta, SparseApplyMomentum.useNesterov(nesterov));
  }
}

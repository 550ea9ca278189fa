package io.flotilla.internal.update;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Multimaps;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.part.Rows;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.OperationBuilder;
import org.tensorflow.Output;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.op.MathOps;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.train.ApplyGradientDescent;
import org.tensorflow.op.train.ResourceApplyGradientDescent;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * Adam and AdamW, as Keras has them. Of a sparse table, only the rows that have a gradient take
 * part.
 *
 * <pre>
 * t = t + 1
 * x = x - rate * weightDecay * x
 * m = m + (1 - beta1) * (g - m)
 * v = v + (1 - beta2) * (g * g - v)
 * x = x - rate * sqrt(1 - beta2^t) / (1 - beta1^t) * m / (sqrt(v) + epsilon)
 * </pre>
 *
 * <p>Each weight has its own t, as in PyTorch. So one that is thawed, or that a later phase trains,
 * has its new moments corrected for their bias, however many steps the optimizer has taken.
 */
public record AdamFormula(float beta1, float beta2, float epsilon, float weightDecay)
    implements Formula {
  private static final String STEP = "step";

  @Override
  public void addSlots(Ops tf, Var weight, Slots slots) {
    // In 16 bits beta2 rounds to one, or small squares to zero, and the steps grow without bound.
    checkArgument(
        weight.dataType() == DataType.DT_FLOAT || weight.dataType() == DataType.DT_DOUBLE,
        "The variable '%s' has the type %s, which is too coarse for Adam's moments: keep it in"
            + " float32, and cast it in the model",
        weight.name(),
        weight.dataType());
    slots.addLike(tf, weight, Adam.FIRST_MOMENT);
    slots.addLike(tf, weight, Adam.SECOND_MOMENT);
    slots.addCounter(tf, weight, STEP);
  }

  @Override
  public List<Op> apply(
      Ops tf, Op ready, List<Gradient> gradients, Slots slots, Operand<TFloat32> rate) {
    Ops when = tf.withControlDependencies(ready);
    Ops host = tf.withDevice(Exchange.HOST);
    Operand<TFloat32> decay = host.math.mul(rate, host.constant(weightDecay));
    List<Op> ops = new ArrayList<>();
    // The rates of one device's weights go there as one tensor.
    for (List<Gradient> alike :
        Multimaps.asMap(
                Multimaps.index(
                    gradients, g -> Placement.deviceOf(g.variable()) + g.variable().dataType()))
            .values()) {
      Var first = alike.get(0).variable();
      Operand<?> rates =
          host.dtypes.cast(correctedRates(host, ready, alike, slots, rate), first.type());
      List<Output<TType>> alphas =
          first.beside(tf).unstack(Var.untyped(rates), (long) alike.size()).output();
      for (int i = 0; i < alike.size(); i++) {
        Gradient gradient = alike.get(i);
        Var m = slots.get(gradient.variable(), Adam.FIRST_MOMENT);
        Var v = slots.get(gradient.variable(), Adam.SECOND_MOMENT);
        Operand<TInt64> rows = gradient.rows();
        if (rows == null) {
          Ops decayed =
              weightDecay > 0 ? tf.withControlDependencies(shrink(when, gradient, decay)) : when;
          ops.add(updateWhole(tf, decayed, gradient, m, v, alphas.get(i)));
        } else {
          ops.addAll(updateRows(tf, when, gradient, rows, m, v, alphas.get(i), decay));
        }
      }
    }
    return ops;
  }

  /** Advances each weight's t. In float32, 1 - beta2^t would at first have only four digits. */
  private Operand<TFloat64> correctedRates(
      Ops host, Op ready, List<Gradient> gradients, Slots slots, Operand<TFloat32> rate) {
    Ops when = host.withControlDependencies(ready);
    Operand<TInt64> tick = host.constant(1L);
    List<Operand<TInt64>> steps =
        gradients.stream()
            .map(each -> slots.get(each.variable(), STEP).handle().expect(TInt64.class))
            .<Operand<TInt64>>map(counter -> when.assignAdd(counter, tick))
            .toList();
    Operand<TFloat64> t = host.dtypes.cast(host.stack(steps), TFloat64.class);
    Function<Float, Operand<TFloat64>> bias =
        beta -> host.math.sub(host.constant(1.0), host.math.pow(host.constant((double) beta), t));
    return host.math.mul(
        host.dtypes.cast(rate, TFloat64.class),
        host.math.div(host.math.sqrt(bias.apply(beta2)), bias.apply(beta1)));
  }

  private static Op shrink(Ops when, Gradient gradient, Operand<TFloat32> decay) {
    Var x = gradient.variable();
    Operand<TType> share = gradient.typed(when, decay);
    Ops then = x.beside(when);
    return x.isResource()
        ? then.train.resourceApplyGradientDescent(
            x.handle(), share, x.read(when), ResourceApplyGradientDescent.useLocking(true))
        : then.train.applyGradientDescent(
            x.handle(), share, x.read(when), ApplyGradientDescent.useLocking(true));
  }

  /** The fused kernel corrects nothing if it is told that the betas' powers are zero. */
  private Op updateWhole(Ops tf, Ops when, Gradient gradient, Var m, Var v, Operand<TType> alpha) {
    Var x = gradient.variable();
    Operand<TType> zero = gradient.constant(tf, 0);
    OperationBuilder kernel =
        x.beside(when)
            .scope()
            .opBuilder(x.isResource() ? "ResourceApplyAdam" : "ApplyAdam", "Adam");
    Stream.of(x, m, v).map(Var::handle).forEach(kernel::addInput);
    Stream.of(zero, zero, alpha).map(Operand::asOutput).forEach(kernel::addInput);
    Stream.of(beta1, beta2, epsilon)
        .map(number -> gradient.constant(tf, number).asOutput())
        .forEach(kernel::addInput);
    Operation update =
        kernel.addInput(gradient.values().asOutput()).setAttr("use_locking", true).build();
    return () -> update;
  }

  /** TensorFlow has no fused kernel for this. */
  private List<Op> updateRows(
      Ops tf,
      Ops when,
      Gradient gradient,
      Operand<TInt64> indices,
      Var m,
      Var v,
      Operand<TType> alpha,
      Operand<TFloat32> decay) {
    Var x = gradient.variable();
    Rows rows = new Rows(indices);
    MathOps math = x.beside(tf).math;
    Operand<TType> g = gradient.values();
    Operand<TType> first = blend(tf, gradient, rows.read(when, m), g, beta1);
    Operand<TType> second = blend(tf, gradient, rows.read(when, v), math.square(g), beta2);
    Operand<TType> change =
        math.div(
            math.mul(first, alpha), math.add(math.sqrt(second), gradient.constant(tf, epsilon)));
    if (weightDecay > 0) {
      change = math.add(change, math.mul(rows.read(when, x), gradient.typed(tf, decay)));
    }
    return List.of(
        rows.assign(tf, m, first), rows.assign(tf, v, second), rows.subtract(tf, x, change));
  }

  private static Operand<TType> blend(
      Ops tf, Gradient gradient, Operand<TType> mean, Operand<TType> value, float beta) {
    MathOps math = gradient.variable().beside(tf).math;
    return math.add(mean, math.mul(math.sub(value, mean), gradient.constant(tf, 1 - beta)));
  }
}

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
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Assign;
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
          List<Operand<TType>> state =
              List.of(gradient.variable().handle(), m.handle(), v.handle());
          ops.add(kernel(tf, decayed, gradient, state, alphas.get(i)));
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

  /**
   * Adds the fused update of x, m and v. It corrects nothing if it is told that the betas' powers
   * are zero.
   */
  private Op kernel(
      Ops tf, Ops when, Gradient gradient, List<Operand<TType>> state, Operand<TType> alpha) {
    boolean resource = state.get(0).asOutput().dataType() == DataType.DT_RESOURCE;
    List<Operand<TType>> inputs = new ArrayList<>(state);
    Operand<TType> zero = gradient.constant(tf, 0);
    inputs.addAll(List.of(zero, zero, alpha));
    Stream.of(beta1, beta2, epsilon).forEach(number -> inputs.add(gradient.constant(tf, number)));
    inputs.add(gradient.values());
    OperationBuilder builder =
        gradient
            .variable()
            .beside(when)
            .scope()
            .opBuilder(resource ? "ResourceApplyAdam" : "ApplyAdam", "Adam");
    inputs.forEach(input -> builder.addInput(input.asOutput()));
    Operation update = builder.setAttr("use_locking", true).build();
    return () -> update;
  }

  /**
   * TensorFlow has no sparse kernel for Adam, and a chain of a dozen ops would be slow. So the
   * dense kernel runs on copies of the moments' rows, and on the change to the table's.
   */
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
    Ops here = x.beside(tf);
    Operand<TType> decayed =
        weightDecay > 0
            ? here.math.mul(rows.read(when, x), gradient.typed(tf, here.math.neg(decay)))
            : here.zerosLike(gradient.values());
    Operand<TType> change = temporary(when, x, decayed);
    Operand<TType> first = temporary(when, x, rows.read(when, m));
    Operand<TType> second = temporary(when, x, rows.read(when, v));
    Ops after =
        tf.withControlDependencies(
            kernel(tf, when, gradient, List.of(change, first, second), alpha));
    return List.of(
        rows.add(after, x, change), rows.assign(after, m, first), rows.assign(after, v, second));
  }

  /** Returns a variable that lasts for one run, and that takes over a value's memory. */
  private static Operand<TType> temporary(Ops when, Var like, Operand<TType> value) {
    Ops here = like.beside(when);
    Operand<TType> empty = Var.untyped(here.temporaryVariable(Shape.of(0), like.type()));
    return here.assign(empty, value, Assign.validateShape(false));
  }
}

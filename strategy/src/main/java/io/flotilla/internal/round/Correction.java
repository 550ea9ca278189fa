package io.flotilla.internal.round;

import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.transport.internal.group.ValueType;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBfloat16;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

/**
 * What is done to a value on its way into a round and out of it: bfloat16, and outer momentum.
 *
 * <p>Both need each weight's <em>anchor</em>: its value after the last round, which has the same
 * bits on every worker. With neither, this adds nothing to the graph.
 */
final class Correction {
  private final Ops tf;
  private final Ops host;
  private final Recipe recipe;
  private final Map<Var, Var> anchors = new LinkedHashMap<>();
  private final Map<Var, Var> velocities = new LinkedHashMap<>();
  private final @Nullable Var anchored;

  Correction(Ops tf, Recipe recipe, List<Var> weights) {
    this.tf = tf;
    this.recipe = recipe;
    host = tf.withDevice(Exchange.HOST);
    anchored =
        recipe.needsAnchors()
            ? Var.zeros(
                host, tf.scope().makeOpName("anchored"), DataType.DT_INT64, Shape.scalar(), false)
            : null;
    for (Var weight : recipe.needsAnchors() ? weights : List.<Var>of()) {
      anchors.put(weight, weight.companion(tf, tf.scope().makeOpName("anchor"), false));
      if (recipe.outer() != null) {
        velocities.put(
            weight, weight.companion(tf, tf.scope().makeOpName("outer_momentum"), false));
      }
    }
  }

  List<Var> variables() {
    return Regrouping.concat(
        Stream.ofNullable(anchored).toList(),
        List.copyOf(anchors.values()),
        List.copyOf(velocities.values()));
  }

  /**
   * Returns the step count, or zero if there are no anchors yet and so the workers must start
   * equal.
   */
  Operand<TInt64> trustedStep(Operand<TInt64> count) {
    return anchored == null ? count : host.math.mul(count, anchored.handle().expect(TInt64.class));
  }

  /** Sets the anchors before the first update. Returns what that update must wait for. */
  List<Op> anchorIfNeeded(Operand<TInt64> trustedStep) {
    if (anchored == null) {
      return List.of();
    }
    Gate unset = new Gate(host, host.math.equal(trustedStep, host.constant(0L)));
    return List.of(unset.close(anchor(unset.inside())));
  }

  /** Makes the weights as they are now the anchors. */
  List<Op> anchor(Ops after) {
    List<Op> assigns = new ArrayList<>();
    anchors.forEach((weight, anchor) -> assigns.add(anchor.assign(tf, weight.read(after))));
    if (anchored != null) {
      assigns.add(anchored.assign(after, host.constant(1L)));
    }
    return assigns;
  }

  /** Returns whether a variable travels as it is, and becomes just the mean. */
  boolean leavesAlone(Var variable, boolean slot) {
    return !anchors.containsKey(variable) && !narrows(variable, slot);
  }

  Cargo.Item item(Var variable, boolean slot) {
    return narrows(variable, slot)
        ? new Cargo.Item(variable.name(), ValueType.BFLOAT16_ON_WIRE)
        : Cargo.Item.of(variable);
  }

  /**
   * A weight travels as its change since the last round, so that small updates survive rounding.
   */
  Operand<TType> encode(Ops gated, Var variable, boolean slot, Operand<TType> value) {
    if (!narrows(variable, slot)) {
      return value;
    }
    Ops here = variable.beside(tf);
    Var anchor = anchors.get(variable);
    return Var.untyped(
        here.dtypes.cast(
            anchor == null ? value : here.math.sub(value, anchor.read(gated)), TBfloat16.class));
  }

  Operand<TType> decode(Ops gated, Var variable, Operand<TType> mean) {
    if (mean.asOutput().dataType() == variable.dataType()) {
      return mean;
    }
    Ops here = variable.beside(tf);
    Var anchor = anchors.get(variable);
    Operand<TType> wide = Var.untyped(here.dtypes.cast(mean, variable.type()));
    return anchor == null ? wide : here.math.add(anchor.read(gated), wide);
  }

  /**
   * Returns what a variable becomes, given the mean, and adds the ops that keep track of it.
   *
   * @param warm false during a warm-up, whose rounds are plain averages
   */
  Operand<TType> settle(
      Ops gated, Var variable, Operand<TType> mean, Operand<TBool> warm, List<Op> effects) {
    Var anchor = anchors.get(variable);
    Var velocity = velocities.get(variable);
    Recipe.Outer outer = recipe.outer();
    Operand<TType> target = mean;
    if (anchor != null && velocity != null && outer != null) {
      Ops here = variable.beside(tf);
      Function<Float, Operand<TType>> scalar =
          value -> Var.untyped(here.dtypes.cast(here.constant(value), variable.type()));
      Operand<TType> change =
          here.math.mul(
              here.math.sub(anchor.read(gated), mean),
              Var.untyped(here.dtypes.cast(warm, variable.type())));
      Operand<TType> next =
          here.math.add(
              here.math.mul(scalar.apply(outer.momentum()), velocity.read(gated)), change);
      Operand<TType> direction =
          outer.nesterov()
              ? here.math.add(here.math.mul(scalar.apply(outer.momentum()), next), change)
              : next;
      // This is anchor - rate * direction, in a form that is exactly the mean at rate 1 and
      // momentum 0.
      target =
          here.math.add(
              mean, here.math.sub(change, here.math.mul(scalar.apply(outer.rate()), direction)));
      effects.add(velocity.assign(tf.withControlDependencies(target), next));
    }
    if (anchor != null) {
      effects.add(anchor.assign(tf, target));
    }
    return target;
  }

  /** Statistics and scalar slots are few, and rounding them again and again would bias them. */
  private boolean narrows(Var variable, boolean slot) {
    boolean wide =
        variable.dataType() == DataType.DT_FLOAT || variable.dataType() == DataType.DT_DOUBLE;
    return recipe.bfloat16()
        && wide
        && (anchors.containsKey(variable) || (slot && variable.shape().size() > 1));
  }
}

package io.flotilla.internal.update;

import com.google.common.collect.HashBasedTable;
import com.google.common.collect.Table;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.ops.internal.Exchange;
import java.util.List;
import java.util.Optional;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;

/**
 * The variables that an optimizer keeps beside each weight. They are named as the stock optimizers
 * name theirs. Each training op has its own, and this holds those of the latest to train a weight.
 */
public final class Slots {
  private final Table<Var, String, Var> made = HashBasedTable.create();

  /** Returns a weight's slot, if it has one of that name. */
  public Optional<Var> find(Var weight, String name) {
    return Optional.ofNullable(made.get(weight, name));
  }

  /** Returns all of a weight's slots. */
  public List<Var> of(Var weight) {
    return List.copyOf(made.row(weight).values());
  }

  Var get(Var weight, String name) {
    return find(weight, name).orElseThrow();
  }

  /** Adds one with the kind, type, shape and device of its weight. */
  void addLike(Ops tf, Var weight, String name) {
    add(weight, name, weight.companion(tf, nameOf(weight, name), weight.isResource()));
  }

  /** Adds an integer on the host. */
  void addCounter(Ops tf, Var weight, String name) {
    Ops host = tf.withDevice(Exchange.HOST);
    add(
        weight,
        name,
        Var.zeros(host, nameOf(weight, name), DataType.DT_INT64, Shape.scalar(), false));
  }

  private void add(Var weight, String name, Var slot) {
    made.put(weight, name, slot);
    VariableRegistry registry = VariableRegistry.of(weight.op().env());
    registry.claimAsSlots(List.of(slot));
    if (registry.isPrivate(weight)) {
      registry.claimAsPrivate(List.of(slot));
    }
  }

  private static String nameOf(Var weight, String name) {
    return Optimizer.createName(weight.handle(), name);
  }
}

package io.flotilla.internal.bridge;

import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.Output;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.family.TType;

/** An exchange op in the graph, whose outputs are found by key or by variable. */
public final class ExchangeOp implements Op {
  private final Exchange exchange;
  private final TensorLayout layout;
  private final Map<Integer, Output<?>> byIndex = new HashMap<>();
  private final Map<Var, Operand<TType>> byVariable = new HashMap<>();

  ExchangeOp(Ops tf, Exchange exchange, TensorLayout layout) {
    this.exchange = exchange;
    this.layout = layout;
    Iterator<Output<?>> outputs = exchange.outputs().iterator();
    for (int i = 0; i < layout.inputs.size(); i++) {
      if (!layout.wiring.isInPlace(i)) {
        byIndex.put(i, outputs.next());
      }
    }
    for (int i = 0; i < layout.buckets.size(); i++) {
      Output<?> output = byIndex.get(layout.stateStart + i);
      if (output != null) {
        byVariable.putAll(layout.buckets.get(i).unpack(tf, Var.untyped(output)));
      }
    }
  }

  @Override
  public Operation op() {
    return exchange.op();
  }

  /** Returns what the handler wrote under a key. */
  public Output<?> result(TensorKey key) {
    return requireNonNull(byIndex.get(layout.indexOf(key)));
  }

  /** Returns the boolean that the handler wrote under a key. */
  public Operand<TBool> flag(TensorKey key) {
    return result(key).expect(TBool.class);
  }

  /**
   * Returns whether the op has an output for a variable, which it lacks for one changed in place.
   */
  public boolean hasResult(Var variable) {
    return byVariable.containsKey(variable);
  }

  /** Returns what the handler wrote for a variable. */
  public Operand<TType> result(Var variable) {
    return requireNonNull(byVariable.get(variable));
  }

  /** Adds the ops that give variables what the handler wrote for them. */
  public List<Op> assign(Ops tf, List<Var> variables) {
    List<Op> assigns = new ArrayList<>();
    variables.forEach(variable -> assigns.add(variable.assign(tf, result(variable))));
    return assigns;
  }
}

package io.flotilla.internal.graph;

import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.op.Ops;

/** The values of the variables that a checkpoint lacks. */
public final class FreshValues {
  private FreshValues() {}

  /**
   * Returns a slot's initial value, and zeros for any other variable. The ops are copies, so they
   * run only once the scope's control dependencies are met.
   */
  public static Operand<?> of(Ops after, Var variable) {
    Optional<GraphOperation> initializer =
        variable.op().consumers().stream()
            .filter(op -> op.env().isInitializer(op) && op.type().startsWith("Assign"))
            .findFirst();
    if (initializer.isEmpty() || !VariableRegistry.of(variable.op().env()).isSlot(variable)) {
      return variable.zero(after);
    }
    Operand<?> initial = initializer.get().input(1);
    Map<GraphOperation, GraphOperation> copies = new HashMap<>();
    Function<Operand<?>, Output<?>> copyOf =
        tensor ->
            copies
                .getOrDefault(Ancestors.producer(tensor), Ancestors.producer(tensor))
                .output(tensor.asOutput().index());
    for (GraphOperation op : Ancestors.byData(List.of(initial))) {
      if (!Var.isVariable(op)) {
        copies.put(
            op,
            new OpFactory(after).copy(op, op.inputs().stream().map(copyOf).toList(), List.of()));
      }
    }
    return after.identity(copyOf.apply(initial));
  }
}

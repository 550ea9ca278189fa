package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import java.util.BitSet;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;

/** The ops through which a gradient flows from a loss to the variables that are trained. */
final class GradientPaths {
  /** Each op's number, with each op after those that it needs. */
  private final Map<GraphOperation, Integer> numbers = new LinkedHashMap<>();

  private final Map<GraphOperation, BitSet> ancestors = new HashMap<>();

  GradientPaths(Operand<?> loss, Predicate<Var> trained) {
    for (GraphOperation op : Ancestors.by(GradientPaths::differentiableProducers, List.of(loss))) {
      checkArgument(
          !op.type().equals("Variable"),
          "The variable '%s' has the obsolete op type Variable: make it a VariableV2",
          op.name());
      BitSet before = new BitSet();
      for (GraphOperation producer : differentiableProducers(op)) {
        Integer number = numbers.get(producer);
        if (number != null) {
          before.set(number);
          before.or(ancestors.getOrDefault(producer, before));
        }
      }
      if (!before.isEmpty() || (Var.isVariable(op) && trained.test(new Var(op)))) {
        numbers.put(op, numbers.size());
        ancestors.put(op, before);
      }
    }
  }

  /** Returns the ops, from the variables towards the loss. */
  Set<GraphOperation> ops() {
    return numbers.keySet();
  }

  /** Returns the indices of those inputs of an op to which a gradient must flow. */
  List<Integer> inputsOnPath(GraphOperation op) {
    return IntStream.range(0, op.numInputs())
        .filter(
            i ->
                GradientRegistry.flowsInto(op, i)
                    && numbers.containsKey(Ancestors.producer(op.input(i))))
        .boxed()
        .toList();
  }

  /** Returns whether two of some tensors come from one op, or one is computed from another. */
  boolean areRelated(List<? extends Operand<?>> tensors) {
    BitSet own = new BitSet();
    BitSet before = new BitSet();
    for (Operand<?> tensor : tensors) {
      own.set(numbers.getOrDefault(Ancestors.producer(tensor), 0));
      before.or(ancestors.getOrDefault(Ancestors.producer(tensor), before));
    }
    return own.cardinality() < tensors.size() || own.intersects(before);
  }

  private static List<GraphOperation> differentiableProducers(GraphOperation op) {
    return IntStream.range(0, op.numInputs())
        .filter(i -> GradientRegistry.flowsInto(op, i))
        .mapToObj(i -> Ancestors.producer(op.input(i)))
        .toList();
  }
}

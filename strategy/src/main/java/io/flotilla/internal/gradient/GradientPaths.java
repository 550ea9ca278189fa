package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import io.flotilla.internal.graph.Ancestors;
import java.util.BitSet;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Predicate;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;

/** The ops through which a gradient flows from some tensors to the ops that it is wanted for. */
final class GradientPaths {
  /** Each op's number, with each op after those that it needs. */
  private final Map<GraphOperation, Integer> numbers = new LinkedHashMap<>();

  private final Map<GraphOperation, BitSet> ancestors = new HashMap<>();

  /** The inputs that take a gradient, by their indices, with copies in place of their originals. */
  private final Map<GraphOperation, Map<Integer, Output<?>>> inputs = new HashMap<>();

  private final StandIns standIns;
  final List<Output<?>> ends;

  GradientPaths(Graph graph, List<Output<?>> ends, Predicate<GraphOperation> isSource) {
    this.ends = ends;
    standIns = StandIns.of(graph);
    for (GraphOperation op :
        Ancestors.by(this::differentiableProducers, Lists.transform(ends, standIns::source))) {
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
      if (!before.isEmpty() || isSource.test(op)) {
        numbers.put(op, numbers.size());
        ancestors.put(op, before);
      }
    }
  }

  /** Returns the ops, from the sources towards the ends. */
  Set<GraphOperation> ops() {
    return numbers.keySet();
  }

  /** Returns the tensors to which a gradient must flow from an op, by the indices of its inputs. */
  Map<Integer, Output<?>> inputsOnPath(GraphOperation op) {
    return Maps.filterValues(
        differentiableInputs(op), input -> numbers.containsKey(Ancestors.producer(input)));
  }

  /** Returns whether two of some tensors come from one op, or one is computed from another. */
  boolean areRelated(Collection<Output<?>> tensors) {
    BitSet own = new BitSet();
    BitSet before = new BitSet();
    for (Operand<?> tensor : tensors) {
      own.set(numbers.getOrDefault(Ancestors.producer(tensor), 0));
      before.or(ancestors.getOrDefault(Ancestors.producer(tensor), before));
    }
    return own.cardinality() < tensors.size() || own.intersects(before);
  }

  private List<GraphOperation> differentiableProducers(GraphOperation op) {
    return differentiableInputs(op).values().stream().map(Ancestors::producer).toList();
  }

  private Map<Integer, Output<?>> differentiableInputs(GraphOperation op) {
    return inputs.computeIfAbsent(
        op,
        unused -> {
          Map<Integer, Output<?>> found = new TreeMap<>();
          for (int i = 0; i < op.numInputs(); i++) {
            if (GradientRegistry.flowsInto(op, i)
                || (Tensors.mayHaveGradient(op.input(i)) && CustomGradients.has(op))) {
              found.put(i, standIns.source(op.input(i)));
            }
          }
          return found;
        });
  }
}

package io.flotilla.internal.gradient;

import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Iterables;
import io.flotilla.internal.graph.Ancestors;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.Output;

/**
 * A loop's body or a branch, with its gradient. Both are built in one graph, and then cut apart.
 * The forward function records the tensors that cross the cut, so that nothing is computed twice,
 * and the gradient sees the very random numbers and states that the results came from.
 */
final class Pullback {
  final FunctionGraph graph;
  final List<Output<?>> parameters;
  final List<Output<?>> results;
  final List<GraphOperation> effects;
  private final Library library;
  private final StandIns standIns;

  /** Adds a function's nodes to a graph. */
  Pullback(Library library, FunctionGraph graph, Body body, List<Output<?>> parameters) {
    this.library = library;
    this.graph = graph;
    this.parameters = parameters;
    standIns = StandIns.of(graph.graph);
    Inliner.Inlined inlined = Inliner.whole(graph.tf, library).inline(body, parameters, List.of());
    results = inlined.results();
    effects = inlined.effects();
  }

  /** Returns the parameters to which a gradient flows from a result. */
  Set<Integer> parametersBehind(int result) {
    Set<GraphOperation> ops =
        new GradientPaths(
                graph.graph,
                List.of(results.get(result)),
                sources(IntStream.range(0, parameters.size()).boxed().toList()))
            .ops();
    return IntStream.range(0, parameters.size())
        .filter(i ->
            Tensors.mayHaveGradient(results.get(result))
                && ops.contains(Ancestors.producer(parameters.get(i))))
        .boxed()
        .collect(toSet());
  }

  /** Returns the gradients by those of some parameters that have one, given some by results. */
  Map<Integer, Output<?>> differentiate(
      Map<Integer, Output<?>> byResult, Collection<Integer> wanted) {
    GradientPaths paths =
        new GradientPaths(
            graph.graph,
            byResult.keySet().stream().<Output<?>>map(results::get).toList(),
            sources(wanted));
    Backpropagation backpropagation = new Backpropagation(graph.tf, library, paths);
    byResult.forEach((result, gradient) -> backpropagation.add(results.get(result), gradient));
    Map<GraphOperation, Output<?>> found = backpropagation.run();
    Map<Integer, Output<?>> gradients = new TreeMap<>();
    for (int parameter : wanted) {
      Output<?> gradient = found.get(Ancestors.producer(parameters.get(parameter)));
      if (gradient != null) {
        gradients.put(parameter, gradient);
      }
    }
    return gradients;
  }

  /** Returns the ops that the function itself runs. Differentiating may have replaced some. */
  Set<GraphOperation> forwardOps() {
    List<GraphOperation> ends = new ArrayList<>(effects.stream().map(standIns::source).toList());
    Iterables.concat(results, parameters)
        .forEach(tensor -> ends.add(Ancestors.producer(standIns.source(tensor))));
    return new HashSet<>(
        Ancestors.of(
            op ->
                Iterables.concat(
                    producers(op), Iterables.transform(op.controlInputs(), standIns::source)),
            ends));
  }

  /** Returns the function's tensors, other than constants, that some gradients need. */
  List<Output<?>> neededBy(Collection<Output<?>> gradients) {
    Set<GraphOperation> forward = forwardOps();
    // A list that is recorded would be copied at its next change, so only its length is.
    Predicate<GraphOperation> isForward =
        op ->
            forward.contains(op)
                || (op.type().equals("TensorListLength") && forward.containsAll(producers(op)));
    Set<Output<?>> used = new LinkedHashSet<>(gradients);
    List<GraphOperation> ends =
        gradients.stream().map(standIns::source).map(Ancestors::producer).toList();
    Ancestors.of(
            op ->
                isForward.test(op)
                    ? List.of()
                    : Iterables.concat(
                        producers(op),
                        op.controlInputs().stream()
                            .map(standIns::source)
                            .sorted(Comparator.comparing(GraphOperation::name))
                            .toList()),
            ends)
        .stream()
        .filter(isForward.negate())
        .forEach(op -> used.addAll(Tensors.inputsOf(op)));
    return used.stream()
        .<Output<?>>map(standIns::source)
        .filter(tensor ->
            isForward.test(Ancestors.producer(tensor)) && !tensor.op().type().equals("Const"))
        .distinct()
        .toList();
  }

  private List<GraphOperation> producers(GraphOperation op) {
    return Tensors.inputsOf(op).stream().map(standIns::source).map(Ancestors::producer).toList();
  }

  private Predicate<GraphOperation> sources(Collection<Integer> indices) {
    return indices.stream().map(parameters::get).map(Ancestors::producer).collect(toSet())
        ::contains;
  }
}

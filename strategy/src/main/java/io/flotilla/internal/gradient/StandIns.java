package io.flotilla.internal.gradient;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ListMultimap;
import com.google.common.collect.MultimapBuilder;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Output;

/**
 * The ops of a graph for which a copy stands in: calls that have been inlined, and loops and
 * branches that record what their gradients need. A gradient flows into the copy, and a later loss
 * uses the same one.
 */
final class StandIns {
  /**
   * The names of a copy's parts.
   *
   * @param end what a control dependency on the original is to wait for
   */
  private record Copy(List<String> results, String end) {}

  /** These hold names only, because a reference to an op would keep its graph in the map. */
  private record Notes(
      Map<String, Copy> copies,
      Set<String> bypassed,
      Set<String> states,
      ListMultimap<String, String> awaited) {}

  private static final Map<Graph, Notes> BY_GRAPH = new WeakHashMap<>();

  private final Graph graph;
  private final Notes notes;

  private StandIns(Graph graph, Notes notes) {
    this.graph = graph;
    this.notes = notes;
  }

  static synchronized StandIns of(Graph graph) {
    return new StandIns(
        graph,
        BY_GRAPH.computeIfAbsent(
            graph,
            unused ->
                new Notes(
                    new HashMap<>(),
                    new HashSet<>(),
                    new HashSet<>(),
                    MultimapBuilder.hashKeys().arrayListValues().build())));
  }

  void put(GraphOperation op, List<Output<?>> results, GraphOperation end) {
    notes.copies.put(
        op.name(),
        new Copy(
            results.stream().map(result -> result.op().name() + ":" + result.index()).toList(),
            end.name()));
  }

  /** Returns the tensor that stands in for one, or else itself. */
  Output<?> source(Output<?> tensor) {
    Copy copy = notes.copies.isEmpty() ? null : notes.copies.get(tensor.op().name());
    return copy == null
        ? Feeds.copyBehind(tensor).<Output<?>>map(this::source).orElse(tensor)
        : source(graph.outputOrThrow(copy.results.get(tensor.index())));
  }

  /** Returns what the ops after an inlined call are to take in place of its outputs. */
  List<Output<?>> resultsOf(GraphOperation call) {
    return requireNonNull(notes.copies.get(call.name())).results.stream()
        .<Output<?>>map(graph::outputOrThrow)
        .toList();
  }

  /** Returns the op to wait for in place of one, or else itself. */
  GraphOperation source(GraphOperation op) {
    Copy copy = notes.copies.isEmpty() ? null : notes.copies.get(op.name());
    return copy == null ? op : graph.operationOrThrow(copy.end);
  }

  /** Notes that the ops which take a call's results are to take those of its copy. */
  void markBypassed(GraphOperation call) {
    notes.bypassed.add(call.name());
  }

  List<GraphOperation> bypassedAmong(List<GraphOperation> ops) {
    return notes.bypassed.isEmpty()
        ? List.of()
        : ops.stream().filter(op -> notes.bypassed.contains(op.name())).toList();
  }

  /**
   * Notes that a variable is not trained because a call changes it. A later loss, which takes the
   * call's copy, no longer shows that.
   */
  void markState(Var variable) {
    notes.states.add(variable.name());
  }

  boolean isState(Var variable) {
    return notes.states.contains(variable.name());
  }

  /** Notes that the gradient of any loss that needs one op must wait for another. */
  void require(GraphOperation needed, GraphOperation awaited) {
    notes.awaited.put(needed.name(), awaited.name());
  }

  /** Returns what the gradient of a loss must wait for. */
  List<GraphOperation> awaitedBy(Output<?> loss) {
    return notes.awaited.isEmpty()
        ? List.of()
        : Ancestors.all(List.of(loss)).stream()
            .flatMap(op -> notes.awaited.get(op.name()).stream())
            .distinct()
            .map(graph::operationOrThrow)
            .toList();
  }
}

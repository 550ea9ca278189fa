package io.flotilla.internal.roles;

import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.roles.Flow.Path;
import io.flotilla.internal.roles.Flow.Region;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.op.Op;

/** The ops that run in each training step, within the flow of their graph. */
final class Step {
  final Flow flow;

  /** What is computed from the graph's inputs within a step. */
  final Region fromBatch;

  /** The results of the calls that take an input, as a loaded model's signatures do. */
  final List<Node> signatures = new ArrayList<>();

  /** The results of those that change no variable but for seeds. */
  final List<Node> serving = new ArrayList<>();

  private final Set<GraphOperation> ops;

  /** Takes the given ops, and all that they need. */
  Step(Graph graph, List<? extends Op> last) {
    flow = new Flow(graph);
    ops = Set.copyOf(Ancestors.all(last));
    fromBatch = Flow.downstream(flow.where(Node::isInput), Path.ANY, Flow.ONE_STEP);
    Set<GraphOperation> writing =
        flow.where(node -> node.variable != null && node.variable.isFloat()).stream()
            .flatMap(variable -> variable.writers.stream())
            .map(write -> write.op)
            .collect(toSet());
    fromBatch.where(node -> node.type.equals(Node.MERGE) || node.isWrite()).stream()
        .map(node -> node.op)
        .distinct()
        .filter(op -> Functions.isCall(op.type()))
        .forEach(call -> {
          signatures.addAll(flow.outputsOf(call));
          if (!writing.contains(call)) {
            serving.addAll(flow.outputsOf(call));
          }
        });
  }

  boolean runs(GraphOperation op) {
    return ops.contains(op);
  }

  boolean writes(Var variable) {
    return flow.of(variable).writers.stream().anyMatch(write -> runs(write.op));
  }
}

package io.flotilla.internal.export;

import com.google.common.collect.Iterables;
import com.google.protobuf.ByteString;
import io.flotilla.Role;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.roles.Handles;
import io.flotilla.ops.internal.Exchange;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.op.Op;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.GraphDef;
import org.tensorflow.proto.NodeDef;

/**
 * What an export keeps of a graph: all but the variables that only training uses, and the ops that
 * depend on those. So a tensor that is in no signature can still be fetched by name.
 */
final class ServingGraph {
  private static final String COLOCATION = "_class";
  private static final String COLOCATED_WITH = "loc:@";

  private final Graph graph;
  private final Map<Var, Var> sources = new LinkedHashMap<>();
  private final Set<String> dropped = new HashSet<>();
  private final Set<String> blanked = new HashSet<>();

  /**
   * Looks at a graph as it is now.
   *
   * @param roots the ops that must still run
   */
  ServingGraph(Graph graph, List<? extends Op> roots) {
    this.graph = graph;
    Set<GraphOperation> needed = new HashSet<>(Ancestors.all(roots));
    Handles handles = Handles.of(graph);
    Set<GraphOperation> leftOut = new HashSet<>();
    for (Var variable : Var.all(graph)) {
      Var live = handles.copies().getOrDefault(variable, variable);
      if (needed.contains(variable.op())) {
        sources.put(variable, live);
      } else if (!needed.contains(live.op()) && (isForTraining(live) || isIdle(live))) {
        leftOut.add(variable.op());
      } else if (!handles.dead().contains(variable)) {
        sources.put(variable, live);
      }
    }
    Set<GraphOperation> dependent = new HashSet<>(leftOut);
    dependent.addAll(graph.subgraphFromOps(leftOut));
    dependent.forEach(op -> dropped.add(op.name()));
    dependent.stream()
        .filter(op -> calls(op, "RestoreV2"))
        .forEach(restore -> keepAsRecord(restore, leftOut, dependent));
  }

  /** Returns each variable that the export restores, and the one whose value it gets. */
  Map<Var, Var> sources() {
    return sources;
  }

  /** Returns the ops that are kept, and any that have been added since. */
  GraphDef toGraphDef() {
    GraphDef whole = graph.toGraphDef();
    GraphDef.Builder kept = whole.toBuilder().clearNode();
    for (NodeDef node : whole.getNodeList()) {
      if (blanked.contains(node.getName())) {
        kept.addNodeBuilder()
            .setName(node.getName())
            .setOp("Placeholder")
            .putAttr("dtype", AttrValue.newBuilder().setType(DataType.DT_RESOURCE).build());
      } else if (isKept(node)) {
        NodeDef.Builder copy = node.toBuilder();
        if (Exchange.isExchange(copy)) {
          Exchange.makeIdentity(copy);
        }
        kept.addNode(withoutDanglingColocation(copy));
      }
    }
    return kept.build();
  }

  /** Writing a GraphDef may add an op that waits for every initializer, dropped ones included. */
  private boolean isKept(NodeDef node) {
    return !dropped.contains(node.getName())
        && node.getInputList().stream()
            .noneMatch(input -> input.startsWith("^") && dropped.contains(input.substring(1)));
  }

  /**
   * Keeps a loaded model's own restore function, though nothing runs it. It ties the variables to
   * Keras's lists, so that a frozen layer stays frozen if the export is trained further.
   */
  private void keepAsRecord(
      GraphOperation restore, Set<GraphOperation> leftOut, Set<GraphOperation> dependent) {
    List<GraphOperation> missing =
        Ancestors.producers(restore).stream().filter(dependent::contains).toList();
    if (leftOut.containsAll(missing) && restore.controlInputs().isEmpty()) {
      dropped.remove(restore.name());
      missing.forEach(handle -> blanked.add(handle.name()));
    }
  }

  private NodeDef.Builder withoutDanglingColocation(NodeDef.Builder node) {
    if (node.containsAttr(COLOCATION)) {
      AttrValue.Builder groups = AttrValue.newBuilder();
      for (ByteString group : node.getAttrOrThrow(COLOCATION).getList().getSList()) {
        if (!dropped.contains(group.toStringUtf8().replace(COLOCATED_WITH, ""))) {
          groups.getListBuilder().addS(group);
        }
      }
      return groups.hasList()
          ? node.putAttr(COLOCATION, groups.build())
          : node.removeAttr(COLOCATION);
    }
    return node;
  }

  private boolean isForTraining(Var variable) {
    return VariableRegistry.isOwn(variable.name())
        || VariableRegistry.of(graph)
            .roleOf(variable)
            .filter(role -> role == Role.SLOT || role == Role.ACCUMULATOR)
            .isPresent();
  }

  /**
   * Returns whether a loaded variable is given to no function but its model's saver, as are the
   * slots of the optimizer that trained it in Python.
   */
  private static boolean isIdle(Var variable) {
    Collection<GraphOperation> users = variable.op().consumers();
    return Iterables.any(users, op -> calls(op, "RestoreV2"))
        && users.stream().allMatch(ServingGraph::isPartOfSaving);
  }

  private static boolean isPartOfSaving(GraphOperation op) {
    return switch (op.type()) {
      case "ReadVariableOp" -> op.consumers().stream().allMatch(ServingGraph::isPartOfSaving);
      case "SaveV2", "AssignVariableOp", "VarIsInitializedOp" -> true;
      default -> calls(op, "SaveV2") || calls(op, "RestoreV2");
    };
  }

  private static boolean calls(GraphOperation op, String type) {
    return Functions.isCall(op.type())
        && Functions.calledBy(op).getNodeDefList().stream()
            .map(NodeDef::getOp)
            .anyMatch(type::equals);
  }
}

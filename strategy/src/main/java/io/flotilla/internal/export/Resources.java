package io.flotilla.internal.export;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Streams;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.graph.Var;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TString;

/**
 * What some ops need besides variables: lookup tables, other resources, and asset files.
 *
 * <p>A session does not know the directory that it was loaded from. But TensorFlow 2 has the loader
 * feed each asset's path to a placeholder, from which an init op copies it to a variable. Where
 * that leads to the file, the export keeps the file and the init ops. A table that may have
 * changed, or that was filled in some other way, is stored with the variables.
 */
final class Resources {
  private final Session session;
  private final Graph graph;
  private final Set<GraphOperation> initializers;
  private final Set<GraphOperation> initOps = new LinkedHashSet<>();
  private final List<GraphOperation> storedTables = new ArrayList<>();
  private final Map<String, Path> assets = new TreeMap<>();

  Resources(Session session, List<GraphOperation> needed) {
    this.session = session;
    graph = session.graph();
    initializers =
        withAncestors(Streams.stream(graph.operations()).filter(graph::isInitializer).toList());
    for (GraphOperation op : needed) {
      if (Var.isVariable(op)) {
        List<GraphOperation> paths =
            initializersOf(op).stream().filter(Resources::setsPath).toList();
        checkArgument(
            keep(paths),
            "The asset file in '%s' no longer exists, so it cannot be exported",
            op.name());
      } else if (op.type().matches("(Mutable(Dense)?)?HashTable(OfTensors)?(V2)?")) {
        List<GraphOperation> fills = initializersOf(op);
        // Other ops than calls may name a file by a constant, which only the loader put right.
        boolean repeatable =
            !op.type().startsWith("Mutable")
                && !fills.isEmpty()
                && fills.stream().allMatch(fill -> Functions.isCall(fill.type()));
        if (!repeatable || !keep(fills)) {
          storedTables.add(op);
        }
      } else if (op.numOutputs() == 1 && op.output(0).dataType() == DataType.DT_RESOURCE) {
        checkArgument(
            keep(initializersOf(op)),
            "The resource '%s' (%s) cannot be exported, because it is set up from a file or a feed"
                + " that cannot be found. Use copyWithWeights",
            op.name(),
            op.type());
      }
    }
  }

  /** Returns the ops that a loader must run. */
  List<GraphOperation> initOps() {
    return List.copyOf(initOps);
  }

  /** Returns the tables that no init op fills. */
  List<GraphOperation> storedTables() {
    return storedTables;
  }

  /** Returns the asset files, by the placeholder to which a loader must feed each one's path. */
  Map<String, Path> assets() {
    return assets;
  }

  private List<GraphOperation> initializersOf(GraphOperation resource) {
    return resource.consumers().stream().filter(initializers::contains).toList();
  }

  /** Keeps init ops with their assets, unless they need a feed that is not the path of a file. */
  private boolean keep(List<GraphOperation> ops) {
    Map<String, Path> files = new HashMap<>();
    for (GraphOperation op : withAncestors(ops)) {
      if (op.type().equals("Placeholder")) {
        Optional<Path> file = fileFedTo(op);
        if (file.isEmpty()) {
          return false;
        }
        files.put(op.name(), file.get());
      }
    }
    initOps.addAll(ops);
    assets.putAll(files);
    return true;
  }

  private static Set<GraphOperation> withAncestors(List<GraphOperation> ops) {
    return Set.copyOf(Ancestors.all(ops.stream().<Op>map(op -> () -> op).toList()));
  }

  private Optional<Path> fileFedTo(GraphOperation placeholder) {
    return placeholder.consumers().stream()
        .filter(Resources::setsPath)
        .findFirst()
        .map(assign -> Path.of(text(Var.of(assign.input(0)))))
        .filter(Files::exists);
  }

  private static boolean setsPath(GraphOperation op) {
    return op.type().equals("AssignVariableOp")
        && op.input(1).op().type().equals("Placeholder")
        && op.input(1).dataType() == DataType.DT_STRING;
  }

  private String text(Var variable) {
    Ops tf = Graphs.newScope(graph, SavedModelFiles.SCOPE);
    try (Result result = session.runner().fetch(variable.read(tf)).run()) {
      return ((TString) result.get(0)).getObject();
    }
  }
}

package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Suppliers;
import com.google.common.hash.Hashing;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.OpFactory;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.GraphDef;
import org.tensorflow.proto.NameAttrList;

/** The functions of the graph that is being differentiated, and those that are added to it. */
final class Library {
  private static final String PREFIX = "flotilla_";

  private final Graph graph;
  private final Supplier<Map<String, Body>> bodies;
  final Effects.Analysis effects = new Effects.Analysis(this);
  final SavedGradients savedGradients = new SavedGradients(this);

  Library(Graph graph) {
    this.graph = graph;
    bodies = Suppliers.memoize(() -> read(graph));
  }

  /** Returns whether an op of this type runs functions: a call, a branch or a loop. */
  static boolean runsFunctions(String type) {
    return Functions.isCall(type) || Loops.isLoop(type) || Branches.isBranch(type);
  }

  static boolean isOurs(Body function) {
    return function.name().startsWith(PREFIX);
  }

  /** Returns whether a graph is that of the functions, and not one in which a function is built. */
  boolean belongsTo(Graph other) {
    return graph.equals(other);
  }

  Collection<Body> all() {
    return bodies.get().values();
  }

  boolean has(String name) {
    return bodies.get().containsKey(name);
  }

  Body named(String name) {
    checkArgument(has(name), "The graph has no function '%s'", name);
    return requireNonNull(bodies.get().get(name));
  }

  /** Returns the functions that an op runs. A loop's condition comes before its body. */
  List<Body> runBy(String type, Map<String, AttrValue> attributes) {
    if (!runsFunctions(type)) {
      return List.of(named(type));
    }
    return Stream.of("f", "cond", "body", "then_branch", "else_branch", "branches")
        .filter(attributes::containsKey)
        .map(name -> requireNonNull(attributes.get(name)))
        .flatMap(value ->
            value.hasFunc() ? Stream.of(value.getFunc()) : value.getList().getFuncList().stream())
        .map(function -> named(function.getName()))
        .toList();
  }

  List<Body> runBy(GraphOperation op) {
    return runBy(op.type(), OpFactory.attributesOf(op));
  }

  /** Adds a function under a name that follows from its content, and returns a reference to it. */
  AttrValue add(String purpose, FunctionDef.Builder function) {
    String name =
        PREFIX
            + purpose
            + "_"
            + Hashing.farmHashFingerprint64().hashBytes(function.build().toByteArray());
    if (!has(name)) {
      function.getSignatureBuilder().setName(name);
      GraphDef.Builder addition = GraphDef.newBuilder();
      addition.getLibraryBuilder().addFunction(function);
      // An import lowers the graph's version to its own, after which no session takes new ops.
      addition.getVersionsBuilder().setProducer(Integer.MAX_VALUE);
      graph.importGraphDef(addition.build());
      bodies.get().put(name, new Body(function.build()));
    }
    return AttrValue.newBuilder().setFunc(NameAttrList.newBuilder().setName(name)).build();
  }

  private static Map<String, Body> read(Graph graph) {
    Map<String, Body> bodies = new TreeMap<>();
    graph
        .toGraphDef()
        .getLibrary()
        .getFunctionList()
        .forEach(function -> bodies.put(function.getSignature().getName(), new Body(function)));
    return bodies;
  }
}

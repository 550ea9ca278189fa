package io.flotilla.internal.graph;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Maps;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NameAttrList;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.OpDef;

/** The functions of a graph, and what each does to the resource variables that it is given. */
public final class Functions {
  /** An op that changes a variable, and the index among its inputs at which it takes that. */
  public record Write(String type, int input) {}

  private record Parameter(String function, int index) {}

  private record Use(NodeDef node, int input) {}

  private static final ImmutableSet<String> READS =
      ImmutableSet.of(
          "ReadVariableOp",
          "ResourceGather",
          "ResourceGatherNd",
          "VariableShape",
          "VarIsInitializedOp",
          "DisableCopyOnRead",
          "Identity");

  private static final ImmutableSet<String> CONTROL =
      ImmutableSet.of(
          "If", "StatelessIf", "While", "StatelessWhile", "Case", "StatelessCase", "XlaLaunch");

  private static final Pattern WRITES_REFERENCE =
      Pattern.compile("(Assign|Scatter|Apply|SparseApply|StridedSliceAssign|CountUpTo).*");

  private static final Map<String, List<Integer>> WRITTEN = new ConcurrentHashMap<>();

  /** These hold definitions only, because a reference to an op would keep its graph in this map. */
  private static final Map<Graph, Functions> BY_GRAPH = new WeakHashMap<>();

  private Map<String, FunctionDef> byName = Map.of();
  private final Map<Parameter, Set<Write>> writes = new HashMap<>();
  private final Map<String, ListMultimap<String, Use>> uses = new HashMap<>();

  private Functions() {}

  /** Returns whether an op of this type calls the function in its attribute {@code f}. */
  public static boolean isCall(String type) {
    return type.equals("PartitionedCall") || type.equals("StatefulPartitionedCall");
  }

  /** Returns whether an op of this type runs functions: a call, a branch or a loop. */
  public static boolean runsFunctions(String type) {
    return isCall(type) || CONTROL.contains(type);
  }

  /** Returns the inputs at which an op of this type takes variables that it changes. */
  public static List<Integer> writtenInputs(String type) {
    return WRITTEN.computeIfAbsent(type, Functions::findWrittenInputs);
  }

  /** Returns the function that a call calls. */
  public static FunctionDef calledBy(GraphOperation call) {
    return named(call.env(), call.attributes().getAttrValueProto("f").getFunc().getName());
  }

  /** Returns a function of a graph. */
  public static FunctionDef named(Graph graph, String name) {
    return of(graph).get(graph, name);
  }

  /**
   * Returns whether a type of op, within a function that has been looked up, is another function.
   */
  public static boolean exists(Graph graph, String name) {
    return of(graph).has(name);
  }

  /** Returns the name of the node or argument that an input within a function refers to. */
  public static String sourceOf(String input) {
    return input.indexOf(':') < 0 ? input : input.substring(0, input.indexOf(':'));
  }

  /** Returns how the functions that an op runs change the variable at one of its inputs. */
  static Set<Write> writesOf(
      Graph graph, String type, Map<String, AttrValue> attributes, int input) {
    return of(graph).ofNode(graph, type, attributes, input);
  }

  /** An op that takes a resource, and is not known to only read it, is taken to change it. */
  private static List<Integer> findWrittenInputs(String type) {
    List<OpDef.ArgDef> inputs =
        OpFactory.findDefinition(type).map(OpDef::getInputArgList).orElse(List.of());
    return IntStream.range(0, inputs.size())
        .filter(i ->
            inputs.get(i).getIsRef()
                ? WRITES_REFERENCE.matcher(type).matches()
                : inputs.get(i).getType() == DataType.DT_RESOURCE
                    && inputs.get(i).getNumberAttr().isEmpty()
                    && !READS.contains(type))
        .boxed()
        .toList();
  }

  private static synchronized Functions of(Graph graph) {
    return BY_GRAPH.computeIfAbsent(graph, unused -> new Functions());
  }

  private synchronized boolean has(String name) {
    return byName.containsKey(name);
  }

  private synchronized FunctionDef get(Graph graph, String name) {
    if (!has(name)) {
      byName =
          Maps.uniqueIndex(
              graph.toGraphDef().getLibrary().getFunctionList(), f -> f.getSignature().getName());
    }
    checkArgument(has(name), "The graph has no function '%s'", name);
    return requireNonNull(byName.get(name));
  }

  private synchronized Set<Write> ofNode(
      Graph graph, String type, Map<String, AttrValue> attributes, int input) {
    if (has(type)) {
      return ofParameter(graph, new Parameter(type, input));
    } else if (!runsFunctions(type)) {
      return READS.contains(type) ? Set.of() : Set.of(new Write(type, input));
    }
    // The first input of a branch picks it, and is not passed on.
    int index = type.endsWith("If") || type.endsWith("Case") ? input - 1 : input;
    Set<Write> found = new HashSet<>();
    for (AttrValue value : attributes.values()) {
      for (NameAttrList f :
          value.hasFunc() ? List.of(value.getFunc()) : value.getList().getFuncList()) {
        found.addAll(ofParameter(graph, new Parameter(f.getName(), index)));
      }
    }
    return found;
  }

  private Set<Write> ofParameter(Graph graph, Parameter parameter) {
    Set<Write> found = writes.get(parameter);
    if (found == null) {
      found = new HashSet<>();
      writes.put(parameter, found);
      FunctionDef function = get(graph, parameter.function);
      follow(
          graph, function, function.getSignature().getInputArg(parameter.index).getName(), found);
    }
    return found;
  }

  /** Looks at every use of a handle, and of the copies of it that identities and loops pass on. */
  private void follow(Graph graph, FunctionDef function, String handle, Set<Write> found) {
    for (Use use : usesIn(function).get(handle)) {
      NodeDef node = use.node;
      if (node.getOp().matches("IdentityN?|(Stateless)?While")) {
        follow(graph, function, node.getName() + ":output:" + use.input, found);
      }
      if (!node.getOp().equals("IdentityN")) {
        found.addAll(ofNode(graph, node.getOp(), node.getAttrMap(), use.input));
      }
    }
  }

  private ListMultimap<String, Use> usesIn(FunctionDef function) {
    return uses.computeIfAbsent(
        function.getSignature().getName(),
        unused -> {
          ListMultimap<String, Use> byTensor = ArrayListMultimap.create();
          for (NodeDef node : function.getNodeDefList()) {
            for (int i = 0; i < node.getInputCount(); i++) {
              byTensor.put(node.getInput(i), new Use(node, i));
            }
          }
          return byTensor;
        });
  }
}

package io.flotilla.internal.roles;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Lists;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.graph.Writers;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NameAttrList;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.OpDef;

/** Turns a graph into nodes, with the body of a function in place of each call, branch and loop. */
final class FlowBuilder {
  /** These take nothing from the values of their inputs, or only write them to a file. */
  private static final ImmutableSet<String> BLIND =
      Node.words(
          "Shape ShapeN Size Rank VariableShape ZerosLike OnesLike VarIsInitializedOp"
              + " IsVariableInitialized Save SaveSlices SaveV2");

  private static final ImmutableSet<String> DECIDING =
      Node.words("Less LessEqual Greater GreaterEqual Equal NotEqual IsFinite IsNan IsInf");

  private record Port(String name, int index) {}

  /** An op of the graph or of a function, whose inputs are yet to be found. */
  private record Definition(
      String type, GraphOperation op, List<Port> inputs, Function<String, AttrValue> attributes) {}

  final List<Node> nodes = new ArrayList<>();
  private final Graph graph;
  private final Scope top = new Scope(List.of());
  private final Set<String> entered = new HashSet<>();

  FlowBuilder(Graph graph) {
    this.graph = graph;
    graph.operations().forEachRemaining(op -> top.definitions.put(op.name(), define(op)));
    top.link();
    nodes.forEach(FlowBuilder::findWrites);
  }

  /** Returns the node that gives one output of an op of the graph. */
  Node nodeOf(GraphOperation op, int index) {
    return top.node(new Port(op.name(), index));
  }

  /** Flotilla's own ops, and those that initialise or restore, are left without inputs. */
  private static Definition define(GraphOperation op) {
    String type = op.type();
    boolean mayWrite = Functions.runsFunctions(type) || !Functions.writtenInputs(type).isEmpty();
    Function<String, AttrValue> attributes = name -> op.attributes().getAttrValueProto(name);
    if (!Var.isVariable(op)
        && (VariableRegistry.isOwn(op.name())
            || (mayWrite && (Writers.initialises(op) || Writers.restores(op))))) {
      return new Definition("NoOp", op, List.of(), attributes);
    }
    List<Port> inputs = new ArrayList<>();
    for (Operand<?> input : op.inputs()) {
      inputs.add(new Port(input.op().name(), input.asOutput().index()));
    }
    return new Definition(type, op, inputs, attributes);
  }

  private static void findWrites(Node node) {
    for (int input : Functions.writtenInputs(node.type)) {
      if (input < node.values.size()) {
        variableBehind(node.values.get(input))
            .ifPresent(variable -> {
              node.written.add(variable);
              variable.writers.add(node);
            });
      }
    }
  }

  /** Follows a handle or a reference back. The first input of a loop's variable enters the loop. */
  private static Optional<Node> variableBehind(Node handle) {
    Set<Node> seen = new HashSet<>();
    Node node = handle;
    while (node.variable == null && !node.values.isEmpty() && seen.add(node)) {
      node = node.values.get(0);
    }
    return Optional.of(node).filter(found -> found.variable != null);
  }

  private Node add(String type, Definition definition) {
    Node node = new Node(nodes.size(), type, definition.op, definition.attributes);
    nodes.add(node);
    return node;
  }

  /** The graph, or one call of a function. */
  private final class Scope {
    final Map<String, Definition> definitions = new LinkedHashMap<>();
    final Map<Port, Node> byPort = new HashMap<>();

    /** The conditions of the branches and loops around it. */
    final List<Node> conditions;

    Scope(List<Node> conditions) {
      this.conditions = conditions;
    }

    /** An op is one node, unless each of its outputs has a source of its own. */
    Node node(Port port) {
      Definition definition = definitions.get(port.name);
      if (definition == null) {
        return requireNonNull(byPort.get(port), port.name);
      }
      return hasSeparateOutputs(definition.type)
          ? byPort.computeIfAbsent(port, unused -> add(Node.MERGE, definition))
          : byPort.computeIfAbsent(
              new Port(port.name, 0), unused -> add(definition.type, definition));
    }

    void link() {
      definitions.forEach((name, definition) -> {
        List<Node> inputs = definition.inputs.stream().map(this::node).toList();
        if (hasSeparateOutputs(definition.type)) {
          for (List<Node> results : results(definition, inputs)) {
            for (int i = 0; i < results.size(); i++) {
              node(new Port(name, i)).addValue(results.get(i));
            }
          }
        } else {
          linkOp(node(new Port(name, 0)), inputs);
        }
      });
    }

    private boolean hasSeparateOutputs(String type) {
      return type.equals("IdentityN")
          || Functions.runsFunctions(type)
          || Functions.exists(graph, type);
    }

    private void linkOp(Node node, List<Node> inputs) {
      if (this == top && Var.isVariable(node.op)) {
        node.variable = new Var(node.op);
      } else if (!BLIND.contains(node.type)) {
        for (int i = 0; i < inputs.size(); i++) {
          if (onlySteers(node, i)) {
            node.addSteering(inputs.get(i));
          } else {
            node.addValue(inputs.get(i));
          }
        }
        if (!Functions.writtenInputs(node.type).isEmpty()) {
          conditions.forEach(node::addSteering);
        }
      }
    }

    private static boolean onlySteers(Node node, int input) {
      return switch (node.type) {
        case "Select", "SelectV2", "Fill" -> input == 0;
        case "Switch", "RefSwitch", "Reshape", "BroadcastTo", "ExpandDims" -> input == 1;
        case "StatelessRandomGetKeyCounter", "StatelessRandomGetKeyCounterAlg" -> true;
        default -> DECIDING.contains(node.type) || (node.isStatelessRandom() && input > 0);
      };
    }

    /** Returns the outputs of an op that runs functions, once for each way that it may go. */
    private List<List<Node>> results(Definition op, List<Node> inputs) {
      Function<String, String> function = name -> op.attributes.apply(name).getFunc().getName();
      return switch (op.type) {
        case "IdentityN" -> List.of(inputs);
        case "PartitionedCall", "StatefulPartitionedCall" ->
            List.of(call(function.apply("f"), op, inputs, conditions));
        case "XlaLaunch" -> List.of(call(function.apply("function"), op, inputs, conditions));
        case "If", "StatelessIf" ->
            branch(
                List.of(function.apply("then_branch"), function.apply("else_branch")), op, inputs);
        case "Case", "StatelessCase" ->
            branch(
                Lists.transform(
                    op.attributes.apply("branches").getList().getFuncList(), NameAttrList::getName),
                op,
                inputs);
        case "While", "StatelessWhile" ->
            List.of(loop(function.apply("cond"), function.apply("body"), op, inputs));
        default -> List.of(call(op.type, op, inputs, conditions));
      };
    }

    private List<List<Node>> branch(List<String> functions, Definition op, List<Node> inputs) {
      Node condition = inputs.get(0);
      List<List<Node>> ways = new ArrayList<>();
      for (String function : functions) {
        List<Node> results =
            copies(
                call(function, op, inputs.subList(1, inputs.size()), within(List.of(condition))),
                op);
        results.forEach(result -> result.addSteering(condition));
        ways.add(results);
      }
      return ways;
    }

    private List<Node> loop(String condition, String body, Definition op, List<Node> inputs) {
      List<Node> state = copies(inputs, op);
      List<Node> next = call(body, op, state, within(call(condition, op, state, conditions)));
      IntStream.range(0, next.size()).forEach(i -> state.get(i).addValue(next.get(i)));
      return state;
    }

    private List<Node> copies(List<Node> originals, Definition op) {
      List<Node> copies = new ArrayList<>();
      for (Node original : originals) {
        Node copy = add(Node.MERGE, op);
        copy.addValue(original);
        copies.add(copy);
      }
      return copies;
    }

    private List<Node> within(List<Node> more) {
      return ImmutableList.<Node>builder().addAll(conditions).addAll(more).build();
    }
  }

  private List<Node> call(
      String name, Definition caller, List<Node> inputs, List<Node> conditions) {
    if (!entered.add(name)) {
      // A function that calls itself does nothing in there that it does not do out here.
      return List.of();
    }
    FunctionDef function = Functions.named(graph, name);
    Scope scope = new Scope(conditions);
    List<OpDef.ArgDef> parameters = function.getSignature().getInputArgList();
    for (int i = 0; i < parameters.size(); i++) {
      scope.byPort.put(new Port(parameters.get(i).getName(), 0), inputs.get(i));
    }
    Map<String, String> types = new HashMap<>();
    function.getNodeDefList().forEach(node -> types.put(node.getName(), node.getOp()));
    for (NodeDef node : function.getNodeDefList()) {
      scope.definitions.put(
          node.getName(),
          new Definition(
              node.getOp(),
              caller.op,
              node.getInputList().stream()
                  .filter(input -> !input.startsWith("^"))
                  .map(input -> portOf(input, types))
                  .toList(),
              attribute -> node.getAttrOrDefault(attribute, AttrValue.getDefaultInstance())));
    }
    scope.link();
    entered.remove(name);
    return function.getSignature().getOutputArgList().stream()
        .map(result -> scope.node(portOf(function.getRetOrThrow(result.getName()), types)))
        .toList();
  }

  /** Reads {@code parameter} or {@code node:output:index}. */
  private Port portOf(String input, Map<String, String> types) {
    String name = Functions.sourceOf(input);
    String type = types.get(name);
    if (type == null) {
      return new Port(name, 0);
    }
    int last = input.lastIndexOf(':');
    if (Functions.exists(graph, type)) {
      List<OpDef.ArgDef> outputs = Functions.named(graph, type).getSignature().getOutputArgList();
      String output = input.substring(name.length() + 1, last);
      return new Port(name, Lists.transform(outputs, OpDef.ArgDef::getName).indexOf(output));
    }
    return new Port(name, Integer.parseInt(input.substring(last + 1)));
  }
}

package io.flotilla.internal.gradient;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import com.google.common.collect.Maps;
import com.google.common.graph.Traverser;
import com.google.common.primitives.Ints;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalInt;
import java.util.function.Function;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NodeDef;

/** A function's definition, in which a tensor is an argument's name, or NODE:OUTPUT:INDEX. */
final class Body {
  final FunctionDef definition;
  private final Map<String, NodeDef> nodes;
  private final Map<String, Integer> arguments = new HashMap<>();

  Body(FunctionDef definition) {
    this.definition = definition;
    nodes = Maps.uniqueIndex(definition.getNodeDefList(), NodeDef::getName);
    definition
        .getSignature()
        .getInputArgList()
        .forEach(argument -> arguments.put(argument.getName(), arguments.size()));
  }

  /** Returns the name of the node or argument that an input refers to. */
  static String sourceOf(String input) {
    int end = input.indexOf(':');
    return input.substring(input.startsWith("^") ? 1 : 0, end < 0 ? input.length() : end);
  }

  static List<String> dataInputs(NodeDef node) {
    return node.getInputList().stream().filter(input -> !input.startsWith("^")).toList();
  }

  String name() {
    return definition.getSignature().getName();
  }

  List<NodeDef> nodes() {
    return definition.getNodeDefList();
  }

  /** Returns whether it has a node or an argument of this name. */
  boolean has(String name) {
    return nodes.containsKey(name) || arguments.containsKey(name);
  }

  List<String> results() {
    return definition.getSignature().getOutputArgList().stream()
        .map(result -> definition.getRetOrThrow(result.getName()))
        .toList();
  }

  /** Returns the nodes that a control dependency on a call waits for. */
  Collection<String> controlResults() {
    return definition.getControlRetMap().values().stream().sorted().toList();
  }

  /** Returns the nodes of some tensors with all that they need, each after those that it needs. */
  List<NodeDef> ancestors(Collection<String> tensors, Function<NodeDef, List<String>> needs) {
    return ImmutableList.copyOf(
        Iterables.transform(
            Traverser.<String>forGraph(name -> nodesAmong(needs.apply(node(name))))
                .depthFirstPostOrder(nodesAmong(tensors)),
            this::node));
  }

  /** Returns whether a loop with this body leaves one of its tensors as it is. */
  boolean passesOn(int index) {
    return argumentBehind(results().get(index)).equals(OptionalInt.of(index));
  }

  /** Returns the index of the argument that a tensor is, or is a copy of. */
  OptionalInt argumentBehind(String tensor) {
    Integer argument = arguments.get(tensor);
    if (argument != null) {
      return OptionalInt.of(argument);
    }
    NodeDef node = node(sourceOf(tensor));
    Integer index = Ints.tryParse(tensor.substring(tensor.lastIndexOf(':') + 1));
    if (index == null) {
      return OptionalInt.empty();
    }
    boolean isCopy =
        Loops.isLoop(node.getOp())
            ? node.getAttrOrThrow("T").getList().getType(index) == DataType.DT_RESOURCE
            : node.getOp().matches("IdentityN?") && !node.containsAttr(CustomGradients.MARK);
    return isCopy ? argumentBehind(node.getInput(index)) : OptionalInt.empty();
  }

  private NodeDef node(String name) {
    return requireNonNull(nodes.get(name), name);
  }

  private List<String> nodesAmong(Collection<String> inputs) {
    return inputs.stream().map(Body::sourceOf).filter(nodes::containsKey).toList();
  }
}

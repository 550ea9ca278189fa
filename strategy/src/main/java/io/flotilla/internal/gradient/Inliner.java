package io.flotilla.internal.gradient;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import com.google.common.collect.Maps;
import com.google.common.graph.Traverser;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.OpFactory;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.OpDef;

/**
 * Computes a loss a second time, with the bodies of some function calls in place of the calls.
 *
 * <p>TensorFlow cannot differentiate a call that takes variables, and a call does not output the
 * values that a gradient needs. All that follows a call is copied too, so that the copy is
 * consistent with its own dropout. Ops that only have side effects are not copied: the original
 * loss runs first, and has them once.
 */
final class Inliner {
  private final Graph graph;
  private final Ops tf;
  private final OpFactory factory;

  Inliner(Graph graph, Ops tf) {
    this.graph = graph;
    this.tf = tf;
    factory = new OpFactory(tf);
  }

  Operand<?> inline(Operand<?> loss, Set<GraphOperation> calls) {
    Map<GraphOperation, List<Operand<?>>> copies = new HashMap<>();
    for (GraphOperation op : Ancestors.byData(List.of(loss))) {
      List<Operand<?>> inputs =
          op.inputs().stream().<Operand<?>>map(input -> copyOf(input, copies)).toList();
      if (calls.contains(op)) {
        copies.put(op, call(Functions.calledBy(op), inputs));
      } else if (Ancestors.producers(op).stream().anyMatch(copies::containsKey)
          && mayRunTwice(op)) {
        copies.put(op, outputsOf(factory.copy(op, inputs, op.controlInputs())));
      }
    }
    return tf.withControlDependencies(loss).identity(copyOf(loss, copies));
  }

  private static boolean mayRunTwice(GraphOperation op) {
    return !op.type()
        .matches("Assign.*|Scatter(Add|Sub|Update)|(Ref)?Enter|StatefulPartitionedCall");
  }

  private static Operand<?> copyOf(
      Operand<?> tensor, Map<GraphOperation, List<Operand<?>>> copies) {
    List<Operand<?>> copy = copies.get(Ancestors.producer(tensor));
    return copy == null ? tensor : copy.get(tensor.asOutput().index());
  }

  /** Adds the nodes that a function's results need, and returns the results. */
  private List<Operand<?>> call(FunctionDef function, List<Operand<?>> arguments) {
    // Within a function a tensor is an argument's name, or NODE:OUTPUT:INDEX.
    Map<String, List<Operand<?>>> tensors = new HashMap<>();
    OpDef signature = function.getSignature();
    for (int i = 0; i < arguments.size(); i++) {
      tensors.put(signature.getInputArg(i).getName(), List.of(arguments.get(i)));
    }
    List<String> results =
        signature.getOutputArgList().stream()
            .map(arg -> function.getRetOrThrow(arg.getName()))
            .toList();
    Map<String, NodeDef> nodes = Maps.uniqueIndex(function.getNodeDefList(), NodeDef::getName);
    Traverser<String> byData =
        Traverser.forGraph(name -> nodesAmong(dataInputs(requireNonNull(nodes.get(name)))));
    for (String name : byData.depthFirstPostOrder(nodesAmong(results))) {
      NodeDef node = requireNonNull(nodes.get(name));
      add(node, resolve(dataInputs(node), tensors), tensors);
    }
    return resolve(results, tensors);
  }

  private void add(NodeDef node, List<Operand<?>> inputs, Map<String, List<Operand<?>>> tensors) {
    String type = node.getOp();
    boolean isFunction = Functions.exists(graph, type);
    List<Operand<?>> outputs;
    if (isFunction || Functions.isCall(type)) {
      outputs =
          call(
              Functions.named(
                  graph, isFunction ? type : node.getAttrOrThrow("f").getFunc().getName()),
              inputs);
    } else if (type.equals("IdentityN") || (type.equals("Identity") && isResource(inputs.get(0)))) {
      outputs = inputs;
    } else {
      outputs = outputsOf(factory.add(type, node.getAttrMap(), inputs));
    }
    OpDef definition =
        isFunction ? Functions.named(graph, type).getSignature() : OpFactory.definition(type);
    int next = 0;
    for (OpDef.ArgDef output : definition.getOutputArgList()) {
      int length = OpFactory.lengthOf(definition, output, node.getAttrMap());
      tensors.put(node.getName() + ":" + output.getName(), outputs.subList(next, next + length));
      next += length;
    }
  }

  private static List<Operand<?>> resolve(
      List<String> names, Map<String, List<Operand<?>>> tensors) {
    List<Operand<?>> resolved = new ArrayList<>();
    for (String name : names) {
      List<String> parts = Splitter.on(':').splitToList(name);
      if (parts.size() < 3) {
        resolved.addAll(requireNonNull(tensors.get(name), name));
      } else {
        List<Operand<?>> list =
            requireNonNull(tensors.get(parts.get(0) + ":" + parts.get(1)), name);
        resolved.add(list.get(Integer.parseInt(parts.get(2))));
      }
    }
    return resolved;
  }

  private static List<String> dataInputs(NodeDef node) {
    return node.getInputList().stream().filter(input -> !input.startsWith("^")).toList();
  }

  private static List<String> nodesAmong(List<String> tensors) {
    return tensors.stream().filter(name -> name.contains(":")).map(Functions::sourceOf).toList();
  }

  private static boolean isResource(Operand<?> tensor) {
    return tensor.asOutput().dataType() == DataType.DT_RESOURCE;
  }

  private static List<Operand<?>> outputsOf(GraphOperation op) {
    return List.of(op.outputList(0, op.numOutputs()));
  }
}

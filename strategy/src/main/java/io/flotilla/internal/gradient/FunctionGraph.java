package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Iterables;
import com.google.common.collect.Maps;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.OpDef;

/**
 * A graph of its own in which functions are built. Any of its tensors can be a function's
 * parameters and results, so one such graph can hold both a loop's body and its gradient. {@code
 * ConcreteFunction} would refuse a result that is a list.
 */
final class FunctionGraph implements AutoCloseable {
  final Graph graph = new Graph();
  private final Library library;
  final Ops tf;

  /** Opens one whose ops are named after the op that the functions are for, as errors show them. */
  FunctionGraph(Library library, GraphOperation owner) {
    this.library = library;
    String name = owner.name();
    tf =
        Ops.create(graph)
            .withSubScope("in." + name.substring(name.lastIndexOf('/') + 1).replace('>', '.'));
  }

  Output<?> parameter(DataType type, Shape shape) {
    return tf.scope()
        .opBuilder("Placeholder", "parameter")
        .setAttr("dtype", type)
        .setAttr("shape", shape)
        .build()
        .output(0);
  }

  /** Adds a parameter for a tensor of any graph. That for a variable knows its type and shape. */
  Output<?> parameterLike(Output<?> tensor) {
    return Tensors.variableOf(tensor)
        .<Output<?>>map(variable ->
            Var.declare(tf, "variable", variable.dataType(), variable.shape(), true).handle())
        .orElseGet(() -> parameter(Tensors.typeOf(tensor), tensor.shape()));
  }

  List<Output<?>> parametersLike(List<Output<?>> tensors) {
    return tensors.stream().<Output<?>>map(this::parameterLike).toList();
  }

  /** Adds a function to the library that computes some tensors, and has some effects. */
  AttrValue define(
      String purpose,
      List<Output<?>> parameters,
      List<Output<?>> results,
      List<GraphOperation> effects) {
    return define(purpose, parameters, results, effects, Map.of(), Set.of());
  }

  /**
   * Adds a function that runs after another of this graph.
   *
   * @param substitutes what it uses in place of the other's tensors
   * @param over the other's ops, for which it need not wait
   */
  AttrValue define(
      String purpose,
      List<Output<?>> parameters,
      List<Output<?>> results,
      List<GraphOperation> effects,
      Map<Output<?>, Output<?>> substitutes,
      Set<GraphOperation> over) {
    StandIns standIns = StandIns.of(graph);
    UnaryOperator<Output<?>> source =
        tensor -> substitutes.getOrDefault(standIns.source(tensor), standIns.source(tensor));
    Set<GraphOperation> given = parameters.stream().map(Ancestors::producer).collect(toSet());
    Function<GraphOperation, List<GraphOperation>> awaited =
        op ->
            op.controlInputs().stream()
                .map(standIns::source)
                .filter(other -> !over.contains(other) && !given.contains(other))
                .sorted(Comparator.comparing(GraphOperation::name))
                .toList();
    List<GraphOperation> ends =
        Stream.concat(
                results.stream().map(source).map(Ancestors::producer),
                effects.stream().map(standIns::source))
            .toList();
    List<GraphOperation> ops =
        Ancestors.of(
            op ->
                Iterables.concat(
                    Tensors.inputsOf(op).stream().map(source).map(Ancestors::producer).toList(),
                    awaited.apply(op)),
            ends);

    FunctionDef.Builder function = FunctionDef.newBuilder();
    OpDef.Builder signature = function.getSignatureBuilder();
    Map<Output<?>, String> names = new HashMap<>();
    for (Output<?> parameter : parameters) {
      String name = "argument_" + signature.getInputArgCount();
      signature.addInputArgBuilder().setName(name).setType(Tensors.typeOf(parameter));
      names.put(parameter, name);
    }
    Map<String, NodeDef> nodes =
        Maps.uniqueIndex(graph.toGraphDef().getNodeList(), NodeDef::getName);
    for (GraphOperation op : Iterables.filter(ops, op -> !given.contains(op))) {
      checkState(
          !op.type().equals("Placeholder"), "The function for %s lacks '%s'", purpose, op.name());
      NodeDef node = requireNonNull(nodes.get(op.name()));
      NodeDef.Builder copy = node.toBuilder().clearInput().removeAttr("_class");
      Tensors.inputsOf(op)
          .forEach(input -> copy.addInput(requireNonNull(names.get(source.apply(input)))));
      awaited.apply(op).forEach(other -> copy.addInput("^" + other.name()));
      function.addNodeDef(copy);
      nameOutputs(op, node, names);
      signature.setIsStateful(signature.getIsStateful() || library.effects.isStateful(node));
    }
    for (Output<?> result : results) {
      String name = "result_" + signature.getOutputArgCount();
      signature.addOutputArgBuilder().setName(name).setType(Tensors.typeOf(result));
      function.putRet(name, requireNonNull(names.get(source.apply(result))));
    }
    for (GraphOperation effect : effects) {
      String name = "effect_" + signature.getControlOutputCount();
      signature.addControlOutput(name);
      function.putControlRet(name, standIns.source(effect).name());
    }
    return library.add(purpose, function);
  }

  @Override
  public void close() {
    graph.close();
  }

  private static void nameOutputs(GraphOperation op, NodeDef node, Map<Output<?>, String> names) {
    OpDef definition = OpFactory.definition(node.getOp());
    int next = 0;
    for (OpDef.ArgDef output : definition.getOutputArgList()) {
      for (int i = 0; i < OpFactory.lengthOf(definition, output, node.getAttrMap()); i++) {
        names.put(op.output(next++), node.getName() + ":" + output.getName() + ":" + i);
      }
    }
  }
}

package io.flotilla.internal.gradient;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.tensorflow.GraphOperation;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;

/**
 * Differentiates an {@code If} or a {@code Case}. A copy takes its place, with one more output in
 * which the branch that ran has packed what its gradient needs. A second op of the same kind picks
 * the gradient of the same branch.
 */
final class Branches {
  private final Ops tf;
  private final Library library;
  private final GraphOperation op;
  private final Output<?> choice;
  private final List<Output<?>> arguments;

  Branches(Ops tf, Library library, GraphOperation op) {
    this.tf = tf;
    this.library = library;
    this.op = op;
    choice = op.input(0);
    arguments = Tensors.inputsOf(op).subList(1, op.numInputs());
  }

  static boolean isBranch(String type) {
    return switch (type) {
      case "If", "StatelessIf", "Case", "StatelessCase" -> true;
      default -> false;
    };
  }

  /** Returns the gradients by those of the wanted inputs that have one in some branch. */
  Map<Integer, Output<?>> gradients(
      List<Integer> wanted, Map<Integer, Output<?>> byOutput, Takeover takeover) {
    try (FunctionGraph graph = new FunctionGraph(library, op)) {
      List<Integer> wantedArguments =
          wanted.stream().filter(input -> input > 0).map(input -> input - 1).toList();
      List<Branch> branches =
          library.runBy(op).stream()
              .map(body -> new Branch(graph, body, byOutput, wantedArguments))
              .toList();
      List<Integer> flowing =
          wantedArguments.stream()
              .filter(i -> branches.stream().anyMatch(branch -> branch.outgoing.containsKey(i)))
              .toList();
      if (flowing.isEmpty()) {
        return Map.of();
      }
      List<Halves> functions = branches.stream().map(branch -> branch.define(flowing)).toList();

      List<Output<?>> outputs = Tensors.outputsOf(op);
      List<DataType> types = new ArrayList<>(outputs.stream().map(Tensors::typeOf).toList());
      List<Shape> shapes = new ArrayList<>(outputs.stream().map(Output::shape).toList());
      types.add(DataType.DT_VARIANT);
      shapes.add(Shape.scalar());
      GraphOperation forward =
          add(
              Lists.transform(functions, Halves::forward),
              arguments,
              types,
              shapes,
              op.controlInputs());
      List<GraphOperation> checks =
          takeover.ofLoopOrBranch(
              op, Tensors.outputsOf(forward).subList(0, outputs.size()), forward);

      GraphOperation backward =
          add(
              Lists.transform(functions, Halves::backward),
              backwardArguments(forward.output(outputs.size()), arguments, byOutput),
              flowing.stream().map(arguments::get).map(Branches::gradientType).toList(),
              flowing.stream().map(arguments::get).map(Tensors::gradientShape).toList(),
              checks);
      Map<Integer, Output<?>> gradients = new TreeMap<>();
      flowing.forEach(i -> gradients.put(i + 1, backward.output(gradients.size())));
      return Collections.unmodifiableMap(gradients);
    }
  }

  private GraphOperation add(
      List<AttrValue> functions,
      List<Output<?>> given,
      List<DataType> types,
      List<Shape> shapes,
      Collection<GraphOperation> after) {
    String type = op.type().replace("Stateless", "");
    Map<String, AttrValue> attributes = new HashMap<>(Attributes.branches(type, functions));
    attributes.putAll(
        Map.of(
            "Tin",
            Attributes.typesOf(given),
            "Tout",
            Attributes.types(types),
            "output_shapes",
            Attributes.shapes(shapes)));
    List<Output<?>> inputs = ImmutableList.<Output<?>>builder().add(choice).addAll(given).build();
    return (GraphOperation)
        new OpFactory(Tensors.after(tf, after))
            .start(type, type, attributes, inputs)
            .setAttr(Attributes.LOWER, true)
            .setDevice(op.device())
            .build();
  }

  private static List<Output<?>> backwardArguments(
      Output<?> packed, List<Output<?>> forward, Map<Integer, Output<?>> byOutput) {
    return ImmutableList.<Output<?>>builder()
        .add(packed)
        .addAll(Iterables.filter(forward, Tensors::isResource))
        .addAll(byOutput.values())
        .build();
  }

  private static DataType gradientType(Output<?> tensor) {
    return Tensors.variableOf(tensor).map(Var::dataType).orElseGet(() -> Tensors.typeOf(tensor));
  }

  private record Halves(AttrValue forward, AttrValue backward) {}

  private final class Branch {
    private final FunctionGraph graph;
    private final Pullback pullback;
    private final Map<Integer, Output<?>> incoming = new TreeMap<>();
    final Map<Integer, Output<?>> outgoing;

    Branch(FunctionGraph graph, Body body, Map<Integer, Output<?>> byOutput, List<Integer> wanted) {
      this.graph = graph;
      pullback = new Pullback(library, graph, body, graph.parametersLike(arguments));
      byOutput.forEach((i, gradient) ->
          incoming.put(
              i,
              graph.parameter(
                  Tensors.typeOf(gradient), Tensors.gradientShape(pullback.results.get(i)))));
      outgoing = pullback.differentiate(incoming, wanted);
    }

    Halves define(List<Integer> flowing) {
      List<Output<?>> gradients =
          flowing.stream()
              .<Output<?>>map(i ->
                  outgoing.computeIfAbsent(
                      i, unused -> Tensors.zeroGradient(graph.tf, pullback.parameters.get(i))))
              .toList();
      List<Output<?>> recorded =
          pullback.neededBy(gradients).stream()
              .filter(
                  tensor -> !Tensors.isResource(tensor) || !pullback.parameters.contains(tensor))
              .toList();
      List<Output<?>> results = new ArrayList<>(pullback.results);
      results.add(Tensors.pack(graph.tf, recorded));

      Output<?> packed = graph.parameter(DataType.DT_VARIANT, Shape.scalar());
      List<Output<?>> values = Tensors.unpack(graph.tf, packed, recorded);
      Map<Output<?>, Output<?>> unpacked = new HashMap<>();
      recorded.forEach(tensor -> unpacked.put(tensor, values.get(unpacked.size())));
      return new Halves(
          graph.define(
              "branch",
              pullback.parameters,
              Inliner.delayed(graph.tf, results, pullback.effects),
              pullback.effects),
          graph.define(
              "branch_gradient",
              backwardArguments(packed, pullback.parameters, incoming),
              gradients,
              List.of(),
              unpacked,
              pullback.forwardOps()));
    }
  }
}

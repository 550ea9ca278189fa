package io.flotilla.internal.gradient;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import com.google.common.graph.Traverser;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TInt32;

/**
 * Differentiates a {@code While}. A copy of the loop takes its place, which also counts its turns
 * and pushes what the gradient needs onto <em>tapes</em>, one list for each tensor. A second loop
 * pops those, and runs the gradient of the body for each turn from the last to the first.
 *
 * <p>A tensor of the loop is <em>carried</em> if the body may change it, and otherwise
 * <em>fixed</em>. The gradient by a carried tensor is handed from turn to turn, and that by a fixed
 * one is a sum over the turns.
 */
final class Loops {
  private final Ops tf;
  private final Library library;
  private final GraphOperation loop;
  private final List<Output<?>> inputs;
  private final Body condition;
  private final Body body;
  private final Set<Integer> fixed;

  Loops(Ops tf, Library library, GraphOperation loop) {
    this.tf = tf;
    this.library = library;
    this.loop = loop;
    inputs = Tensors.inputsOf(loop);
    List<Body> functions = library.runBy(loop);
    condition = functions.get(0);
    body = functions.get(1);
    fixed = IntStream.range(0, inputs.size()).filter(body::passesOn).boxed().collect(toSet());
  }

  static boolean isLoop(String type) {
    return type.equals("While") || type.equals("StatelessWhile");
  }

  /** Returns the gradients by those of the wanted inputs that have one. */
  Map<Integer, Output<?>> gradients(
      List<Integer> wanted, Map<Integer, Output<?>> byOutput, Takeover takeover) {
    try (FunctionGraph graph = new FunctionGraph(library, loop)) {
      Pullback turn = new Pullback(library, graph, body, parameters(graph));
      checkShapes(turn);
      Set<Integer> flowing = flowing(turn, wanted, byOutput.keySet());
      Map<Integer, Output<?>> incoming = new TreeMap<>();
      for (int i : Sets.difference(flowing, fixed)) {
        incoming.put(i, graph.parameterLike(turn.parameters.get(i)));
      }
      Map<Integer, Output<?>> gradients = new TreeMap<>(Maps.filterKeys(byOutput, fixed::contains));
      if (!incoming.isEmpty()) {
        gradients.putAll(
            new Reversal(turn, incoming, turn.differentiate(incoming, flowing))
                .build(byOutput, takeover));
      }
      return gradients;
    }
  }

  /** A loop that declares no shapes may change the sizes of its tensors. */
  private List<Output<?>> parameters(FunctionGraph graph) {
    boolean declared =
        loop.attributes().getAttrValueProto("output_shapes").getList().getShapeCount() > 0;
    List<Output<?>> parameters = new ArrayList<>();
    for (int i = 0; i < inputs.size(); i++) {
      Output<?> input = inputs.get(i);
      checkArgument(
          fixed.contains(i) || !Tensors.isResource(input),
          "The loop '%s' cannot be differentiated, because its body exchanges the handle '%s' for"
              + " another",
          loop.name(),
          input.op().name());
      parameters.add(
          fixed.contains(i)
              ? graph.parameterLike(input)
              : graph.parameter(
                  Tensors.typeOf(input),
                  declared ? loop.output(i).shape() : rankOf(input.shape())));
    }
    return parameters;
  }

  private void checkShapes(Pullback turn) {
    for (int i = 0; i < inputs.size(); i++) {
      Shape before = turn.parameters.get(i).shape();
      Shape after = turn.results.get(i).shape();
      checkArgument(
          before.isCompatibleWith(after),
          "The loop '%s' cannot be differentiated, because its body turns tensor %s from the shape"
              + " %s into %s. Give it outputShapes that allow both",
          loop.name(),
          i,
          before,
          after);
    }
  }

  /** Returns the tensors that both depend on a wanted input and reach an output with a gradient. */
  private Set<Integer> flowing(Pullback turn, List<Integer> wanted, Set<Integer> outputs) {
    List<Integer> all = IntStream.range(0, inputs.size()).boxed().toList();
    List<Set<Integer>> behind =
        all.stream()
            .map(i -> fixed.contains(i) ? Set.<Integer>of() : turn.parametersBehind(i))
            .toList();
    Set<Integer> flowing =
        Sets.newTreeSet(Traverser.<Integer>forGraph(behind::get).breadthFirst(outputs));
    flowing.retainAll(
        Sets.newHashSet(
            Traverser.<Integer>forGraph(
                    i -> all.stream().filter(result -> behind.get(result).contains(i)).toList())
                .breadthFirst(wanted)));
    return flowing;
  }

  private static Shape rankOf(Shape shape) {
    return shape.isUnknown()
        ? shape
        : Shape.of(Arrays.stream(shape.asArray()).map(size -> Shape.UNKNOWN_SIZE).toArray());
  }

  /** The tensors of a loop that is being built, and what each is before, in and after a turn. */
  private final class State {
    final List<Output<?>> first = new ArrayList<>();
    final List<Output<?>> parameters = new ArrayList<>();
    final List<Output<?>> next = new ArrayList<>();

    /** Returns the tensor's index. */
    int add(Operand<?> atFirst, Operand<?> parameter, Operand<?> afterTurn) {
      first.add(atFirst.asOutput());
      parameters.add(parameter.asOutput());
      next.add(afterTurn.asOutput());
      return first.size() - 1;
    }

    GraphOperation loop(AttrValue test, AttrValue turn, Collection<GraphOperation> after) {
      Map<String, AttrValue> attributes = new HashMap<>(OpFactory.attributesOf(loop));
      attributes.putAll(
          Map.of(
              "cond",
              test,
              "body",
              turn,
              "T",
              Attributes.typesOf(first),
              "output_shapes",
              Attributes.shapes(parameters.stream().map(Output::shape).toList())));
      return (GraphOperation)
          new OpFactory(Tensors.after(tf, after))
              .start("While", "While", attributes, first)
              .setAttr(Attributes.LOWER, true)
              .setDevice(loop.device())
              .build();
    }
  }

  /** Builds the two loops from the gradient of one turn. */
  private final class Reversal {
    private final Pullback turn;
    private final FunctionGraph graph;
    private final Map<Integer, Output<?>> incoming;
    private final Map<Integer, Output<?>> outgoing;
    private final List<Output<?>> taped = new ArrayList<>();
    private final Set<Integer> reused = new TreeSet<>();

    /** Takes the gradients by a turn's results, and those by its parameters. */
    Reversal(Pullback turn, Map<Integer, Output<?>> incoming, Map<Integer, Output<?>> outgoing) {
      this.turn = turn;
      this.incoming = incoming;
      this.outgoing = outgoing;
      graph = turn.graph;
      incoming
          .keySet()
          .forEach(i ->
              outgoing.computeIfAbsent(
                  i, overwritten -> Tensors.zeroGradient(graph.tf, turn.parameters.get(i))));
      for (Output<?> tensor : turn.neededBy(outgoing.values())) {
        int index = turn.parameters.indexOf(tensor);
        if (fixed.contains(index)) {
          reused.add(index);
        } else {
          taped.add(tensor);
        }
      }
    }

    Map<Integer, Output<?>> build(Map<Integer, Output<?>> byOutput, Takeover takeover) {
      GraphOperation forward = forward();
      List<Output<?>> results =
          IntStream.range(0, inputs.size())
              .<Output<?>>mapToObj(i -> fixed.contains(i) ? inputs.get(i) : forward.output(i))
              .toList();
      List<GraphOperation> checks = takeover.ofLoopOrBranch(loop, results, forward);

      State state = new State();
      Operand<TInt32> left = counter();
      state.add(forward.output(inputs.size()), left, graph.tf.math.sub(left, graph.tf.constant(1)));
      Map<Output<?>, Output<?>> popped = new HashMap<>();
      for (int k = 0; k < taped.size(); k++) {
        Output<?> tape = graph.parameter(DataType.DT_VARIANT, Shape.scalar());
        GraphOperation pop = new TensorLists(graph.tf, Tensors.typeOf(taped.get(k))).pop(tape);
        state.add(forward.output(inputs.size() + 1 + k), tape, pop.output(0));
        popped.put(taped.get(k), pop.output(1));
      }
      reused.forEach(i -> state.add(inputs.get(i), turn.parameters.get(i), turn.parameters.get(i)));
      Map<Integer, Integer> places = new TreeMap<>();
      outgoing.forEach((i, gradient) -> {
        Output<?> last =
            byOutput.containsKey(i) ? byOutput.get(i) : Tensors.zeroGradient(tf, results.get(i));
        if (fixed.contains(i)) {
          Output<?> sum =
              graph.parameter(Tensors.typeOf(gradient), Tensors.gradientShape(inputs.get(i)));
          places.put(
              i,
              state.add(
                  last, sum, graph.tf.math.addN(List.of(Var.untyped(sum), Var.untyped(gradient)))));
        } else {
          places.put(i, state.add(last, requireNonNull(incoming.get(i)), gradient));
        }
      });
      GraphOperation backward =
          state.loop(
              graph.define(
                  "turns_left",
                  state.parameters,
                  List.of(graph.tf.math.greater(left, graph.tf.constant(0)).asOutput()),
                  List.of()),
              graph.define(
                  "turn_gradient",
                  state.parameters,
                  state.next,
                  List.of(),
                  popped,
                  turn.forwardOps()),
              checks);
      return Maps.transformValues(places, backward::output);
    }

    /** Its outputs are those of the loop, then the number of turns, and then the tapes. */
    private GraphOperation forward() {
      State state = new State();
      for (int i = 0; i < inputs.size(); i++) {
        state.add(
            inputs.get(i),
            turn.parameters.get(i),
            (fixed.contains(i) ? turn.parameters : turn.results).get(i));
      }
      Operand<TInt32> done = counter();
      state.add(
          tf.constant(0),
          done,
          Tensors.after(graph.tf, turn.effects).math.add(done, graph.tf.constant(1)));
      for (Output<?> tensor : taped) {
        DataType type = Tensors.typeOf(tensor);
        Output<?> tape = graph.parameter(DataType.DT_VARIANT, Shape.scalar());
        state.add(
            new TensorLists(tf, type).empty(),
            tape,
            new TensorLists(graph.tf, type).push(tape, tensor));
      }
      Inliner.Inlined test =
          Inliner.whole(graph.tf, library).inline(condition, turn.parameters, List.of());
      return state.loop(
          graph.define(
              "condition",
              state.parameters,
              Inliner.delayed(graph.tf, test.results(), test.effects()),
              test.effects()),
          graph.define("turn", state.parameters, state.next, turn.effects),
          loop.controlInputs());
    }

    private Operand<TInt32> counter() {
      return graph.parameter(DataType.DT_INT32, Shape.scalar()).expect(TInt32.class);
    }
  }
}

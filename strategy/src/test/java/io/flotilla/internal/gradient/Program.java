package io.flotilla.internal.gradient;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt32;

/** A graph with a session, in which tests write calls, loops and branches, mostly on doubles. */
final class Program implements AutoCloseable {
  /** The body of a function. */
  interface Code {
    List<Operand<?>> apply(Ops tf, List<Operand<TFloat64>> arguments);
  }

  private static final double STEP = 1e-6;

  final Graph graph = new Graph();
  final Session session = new Session(graph);
  final Ops tf = Ops.create(graph);
  private final Library library = new Library(graph);
  private final Map<Operand<?>, Tensor> feeds = new HashMap<>();
  private final Random random = new Random(1);
  private final GraphOperation owner = (GraphOperation) tf.noOp().op();

  /** Views a tensor as doubles, so that the bodies of functions need no casts. */
  @SuppressWarnings("unchecked")
  static Operand<TFloat64> doubles(Operand<?> tensor) {
    return (Operand<TFloat64>) tensor;
  }

  static Operand<TInt32> ints(Operand<?> tensor) {
    return tensor.asOutput().expect(TInt32.class);
  }

  static Operand<TFloat64> read(Ops tf, Operand<?> handle) {
    return tf.readVariableOp(handle, TFloat64.class);
  }

  static Operand<TFloat64> total(Ops tf, Operand<?> tensor) {
    return tf.sum(tf.reshape(doubles(tensor), tf.array(-1)), tf.constant(0));
  }

  /** Adds an op on lists of doubles. */
  static GraphOperation list(Ops tf, String op, Operand<?>... inputs) {
    return new OpFactory(tf)
        .add(
            "TensorList" + op,
            Map.of("element_dtype", Attributes.type(DataType.DT_DOUBLE)),
            List.of(inputs));
  }

  Operand<TFloat64> random(Ops scope, long... shape) {
    double[] values = random.doubles(Shape.of(shape).size(), -1, 1).toArray();
    return scope.constant(Shape.of(shape), DataBuffers.of(values));
  }

  /** Adds a resource variable with seeded values, and returns its handle. */
  Output<?> variable(String name, long... shape) {
    Ops init = tf.withInitScope();
    Var variable = Var.declare(init, name, DataType.DT_DOUBLE, Shape.of(shape), true);
    variable.assign(init, random(init, shape));
    return variable.handle();
  }

  List<Operand<TFloat64>> call(Ops scope, Code body, Operand<?>... arguments) {
    List<DataType> types = new ArrayList<>();
    AttrValue function = define(body, List.of(arguments), types);
    return add(
        scope,
        "StatefulPartitionedCall",
        Map.of(
            "f",
            function,
            "Tin",
            Attributes.typesOf(List.of(arguments)),
            "Tout",
            Attributes.types(types)),
        List.of(arguments));
  }

  /** Adds a loop whose first tensor counts the turns from 0, up to its second. */
  List<Operand<TFloat64>> loop(
      Ops scope, String type, Operand<?> turns, Code body, Operand<?>... tensors) {
    List<Operand<?>> state =
        ImmutableList.<Operand<?>>builder().add(scope.constant(0), turns).add(tensors).build();
    AttrValue test =
        define(
            (in, s) -> List.of(in.math.less(ints(s.get(0)), ints(s.get(1)))),
            state,
            new ArrayList<>());
    AttrValue turn =
        define(
            (in, s) ->
                ImmutableList.<Operand<?>>builder()
                    .add(in.math.add(ints(s.get(0)), in.constant(1)), s.get(1))
                    .addAll(body.apply(in, s))
                    .build(),
            state,
            new ArrayList<>());
    return add(
        scope, type, Map.of("cond", test, "body", turn, "T", Attributes.typesOf(state)), state);
  }

  List<Operand<TFloat64>> branch(
      Ops scope, String type, Operand<?> choice, List<Code> branches, Operand<?>... arguments) {
    List<DataType> types = new ArrayList<>();
    Map<String, AttrValue> attributes =
        new HashMap<>(
            Attributes.branches(
                type,
                branches.stream().map(body -> define(body, List.of(arguments), types)).toList()));
    attributes.putAll(
        Map.of("Tin", Attributes.typesOf(List.of(arguments)), "Tout", Attributes.types(types)));
    return add(
        scope,
        type,
        attributes,
        ImmutableList.<Operand<?>>builder().add(choice).add(arguments).build());
  }

  /** Returns the gradients by the variables' names. Those named "state" are not trained. */
  Map<String, Operand<?>> gradients(Operand<?> loss) {
    Map<String, Operand<?>> gradients = new LinkedHashMap<>();
    Gradients.of(graph, loss, variable -> !variable.name().equals("state"), Set.of())
        .forEach(pair -> gradients.put(pair.getVariable().op().name(), pair.getGradient()));
    return gradients;
  }

  /** Returns the gradient by the variable named "w". */
  Operand<?> gradient(Operand<?> loss) {
    return requireNonNull(gradients(loss).get("w"));
  }

  /** Feeds a value in every run from now on, and takes over the closing of it. */
  void feed(Operand<?> tensor, Tensor value) {
    Optional.ofNullable(feeds.put(tensor, value)).ifPresent(Tensor::close);
  }

  /** Fetches some tensors in one run. */
  List<double[]> fetch(Operand<?>... tensors) {
    session.initialize();
    Session.Runner runner = session.runner();
    Arrays.stream(tensors).forEach(runner::fetch);
    feeds.forEach(runner::feed);
    try (Result result = runner.run()) {
      List<double[]> all = new ArrayList<>();
      for (int i = 0; i < tensors.length; i++) {
        double[] values = new double[(int) result.get(i).size()];
        ((TFloat64) result.get(i)).copyTo(DataBuffers.of(values, false, false));
        all.add(values);
      }
      return all;
    }
  }

  double number(Operand<?> scalar) {
    return fetch(scalar).get(0)[0];
  }

  /** Holds each gradient to the loss's slope in a seeded direction. */
  void checkSlopes(Operand<?> loss, Map<String, Operand<?>> gradients) {
    gradients.forEach((name, gradient) -> {
      Var variable = new Var(graph.operationOrThrow(name));
      Operand<TFloat64> direction = random(tf, variable.shape().asArray());
      Operand<TFloat64> slope = total(tf, tf.math.mul(doubles(gradient), direction));
      Operand<TFloat64> step = tf.math.mul(direction, tf.constant(STEP));
      Op forward = tf.assignAddVariableOp(variable.handle(), step);
      Op back = tf.assignSubVariableOp(variable.handle(), tf.math.add(step, step));
      List<double[]> found = fetch(slope, gradient);
      session.run(forward);
      double above = number(loss);
      session.run(back);
      double below = number(loss);
      session.run(forward);
      assertThat(found.get(1)).as(name).hasSize((int) variable.shape().size());
      assertThat(found.get(0)[0]).as(name).isCloseTo((above - below) / (2 * STEP), within(1e-6));
    });
  }

  @Override
  public void close() {
    feeds.values().forEach(Tensor::close);
    session.close();
    graph.close();
  }

  private AttrValue define(Code body, List<Operand<?>> like, List<DataType> resultTypes) {
    try (FunctionGraph function = new FunctionGraph(library, owner)) {
      List<Output<?>> parameters =
          function.parametersLike(Lists.transform(like, Operand::asOutput));
      List<Output<?>> results =
          Lists.transform(
              body.apply(function.tf, Lists.transform(parameters, Program::doubles)),
              Operand::asOutput);
      resultTypes.clear();
      results.forEach(result -> resultTypes.add(result.dataType()));
      return function.define("test", parameters, results, List.of());
    }
  }

  private static List<Operand<TFloat64>> add(
      Ops scope, String type, Map<String, AttrValue> attributes, List<Operand<?>> inputs) {
    return Lists.transform(
        Tensors.outputsOf(new OpFactory(scope).add(type, attributes, inputs)), Program::doubles);
  }
}

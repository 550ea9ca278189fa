package io.flotilla.internal.gradient.rule;

import static io.flotilla.internal.gradient.rule.Attribute.attr;
import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.internal.gradient.Gradients;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.OpFactory;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.function.IntToDoubleFunction;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.GraphDef;
import org.tensorflow.proto.OpDef;
import org.tensorflow.proto.OptimizerOptions;
import org.tensorflow.proto.RewriterConfig;
import org.tensorflow.proto.VersionDef;
import org.tensorflow.types.TFloat64;

/** Many cases in one graph and one session, each with a loss and variables of its own. */
final class Trial implements AutoCloseable {
  private static final int DIRECTIONS = 2;
  private static final int MOST_ELEMENTS = 4096;

  /** A case in the graph, with the gradient by each of its variables as a float64. */
  record Built(Case of, List<Inputs.Variable> variables, Term loss, List<Output<?>> gradients) {}

  final Graph graph = new Graph();
  final List<Built> cases = new ArrayList<>();
  private final Session session;

  /**
   * Builds the cases and their gradients.
   *
   * @param optimized whether Grappler rewrites the graph, which is most of what a run costs
   */
  Trial(List<Case> some, DataType type, Inputs.Known known, boolean optimized) {
    ConfigProto.Builder config = ConfigProto.newBuilder();
    // These two change nothing on a CPU, and take long to find that out.
    config
        .getGraphOptionsBuilder()
        .getRewriteOptionsBuilder()
        .setLayoutOptimizer(RewriterConfig.Toggle.OFF)
        .setMemoryOptimization(RewriterConfig.MemOptType.NO_MEM_OPT);
    if (!optimized) {
      config.getGraphOptionsBuilder().getRewriteOptionsBuilder().setDisableMetaOptimizer(true);
      config
          .getGraphOptionsBuilder()
          .getOptimizerOptionsBuilder()
          .setOptLevel(OptimizerOptions.Level.L0);
    }
    session = new Session(graph, config.build());
    some.stream()
        .map(one -> OpFactory.definition(one.type))
        .filter(OpDef::hasDeprecation)
        .forEach(
            removed -> graph.importGraphDef(ofVersion(removed.getDeprecation().getVersion() - 1)));
    Ops tf = Ops.create(graph);
    // Each element weighs differently, so that a gradient in the wrong place shows.
    Output<?> uneven = weights(tf, i -> Math.cos(1.7 * i) + 0.2);
    Output<?> even = weights(tf, i -> 1);
    for (Case one : some) {
      Inputs inputs =
          new Inputs(
              tf,
              one.type + cases.size() + "case",
              one.needsFloat32 ? DataType.DT_FLOAT : type,
              one.needsShapes ? Inputs.Known.SHAPES : known);
      Term weights = inputs.terms.of(one.expected.isEmpty() ? uneven : even);
      cases.add(new Built(one, inputs.variables, loss(one, inputs, weights), new ArrayList<>()));
    }
    Terms terms = new Terms(tf, "total");
    Term total = terms.op("AddN", cases.stream().map(Built::loss).toList());
    Map<Output<?>, Output<?>> gradients = new HashMap<>();
    Gradients.of(graph, total.tensor(), any -> true, Set.of())
        .forEach(pair -> gradients.put(pair.getVariable(), pair.getGradient()));
    for (Built one : cases) {
      for (Inputs.Variable input : one.variables()) {
        Output<?> gradient = gradients.get(input.variable().handle());
        assertThat(gradient).as("the gradient by " + input.variable().name()).isNotNull();
        assertThat(gradient.dataType()).isEqualTo(input.variable().dataType());
        one.gradients().add(tf.dtypes.cast(gradient, TFloat64.class).asOutput());
      }
    }
  }

  /** Returns the gradient by each variable of each case. */
  Map<Case, List<double[]>> gradients() {
    assign(-1, 0, 0);
    Session.Runner runner = session.runner();
    cases.forEach(one -> one.gradients().forEach(runner::fetch));
    Map<Case, List<double[]>> all = new LinkedHashMap<>();
    try (Result result = runner.run()) {
      int next = 0;
      for (Built one : cases) {
        List<double[]> own = new ArrayList<>();
        for (Inputs.Variable input : one.variables()) {
          TFloat64 gradient = (TFloat64) result.get(next++);
          assertThat(gradient.shape().asArray())
              .as("the shape of the gradient by " + input.variable().name())
              .isEqualTo(input.variable().shape().asArray());
          double[] values = new double[input.values().length];
          gradient.copyTo(DataBuffers.of(values, false, false));
          own.add(values);
        }
        all.put(one.of(), own);
      }
    }
    return all;
  }

  /** Says where a gradient differs from the slope of the loss along seeded directions. */
  List<String> differencesFromSlopes(Map<Case, List<double[]>> gradients) {
    List<String> differences = new ArrayList<>();
    int most = cases.stream().mapToInt(one -> one.variables().size()).max().orElseThrow();
    for (int index = 0; index < most; index++) {
      for (int seed = 0; seed < DIRECTIONS; seed++) {
        double[] above = losses(index, seed, 1);
        double[] below = losses(index, seed, -1);
        for (int i = 0; i < cases.size(); i++) {
          Case one = cases.get(i).of();
          if (index < cases.get(i).variables().size() && one.expected.isEmpty()) {
            double[] gradient = gradients.get(one).get(index);
            double[] direction = direction(seed, gradient.length);
            double claimed =
                IntStream.range(0, gradient.length)
                    .mapToDouble(j -> gradient[j] * direction[j])
                    .sum();
            double slope = (above[i] - below[i]) / (2 * step(one));
            double tolerance = (one.needsFloat32 ? 2e-3 : 1e-6) * (1 + norm(gradient));
            if (!(Math.abs(claimed - slope) <= tolerance)) {
              differences.add(
                  "%s, by variable %d: %s for %s".formatted(one, index, claimed, slope));
            }
          }
        }
      }
    }
    return differences;
  }

  static double norm(double[] vector) {
    return Math.sqrt(DoubleStream.of(vector).map(x -> x * x).sum());
  }

  @Override
  public void close() {
    session.close();
    graph.close();
  }

  /** An op that TensorFlow has removed still runs in a graph that has imported an older one. */
  private static GraphDef ofVersion(int version) {
    return GraphDef.newBuilder().setVersions(VersionDef.newBuilder().setProducer(version)).build();
  }

  private static Output<?> weights(Ops tf, IntToDoubleFunction weight) {
    double[] row = IntStream.range(0, MOST_ELEMENTS).mapToDouble(weight).toArray();
    return tf.constant(new double[][] {row}).asOutput();
  }

  private static Term loss(Case one, Inputs inputs, Term weights) {
    Term y = one.output.apply(inputs);
    assertThat(Ancestors.byData(List.of(y.tensor())))
        .as("the ops of " + one)
        .anyMatch(op -> op.type().equals(one.type));
    Term real = y.isComplex() ? inputs.terms.join(y.flat().real(), y.flat().part("Imag")) : y;
    // A product of matrices has a gradient of one op, where that of a weighted sum has dozens.
    Term row = real.reshape(new int[] {1, -1}).cast(DataType.DT_DOUBLE);
    Term own = inputs.op("Slice", weights, new int[] {0, 0}, row.shape());
    return row.op("MatMul", own, attr("transpose_b", true));
  }

  private double[] losses(int index, int seed, int sign) {
    assign(index, seed, sign);
    Session.Runner runner = session.runner();
    cases.forEach(one -> runner.fetch(one.loss().tensor()));
    try (Result result = runner.run()) {
      return IntStream.range(0, cases.size())
          .mapToDouble(i -> ((TFloat64) result.get(i)).getDouble(0, 0))
          .toArray();
    }
  }

  /** Sets all variables, and moves the one at an index in each case by a step. */
  private void assign(int index, int seed, int sign) {
    Session.Runner runner = session.runner();
    List<Tensor> feeds = new ArrayList<>();
    for (Built one : cases) {
      for (int i = 0; i < one.variables().size(); i++) {
        Inputs.Variable input = one.variables().get(i);
        double[] direction = direction(seed, input.values().length);
        double distance = i == index && one.of().expected.isEmpty() ? sign * step(one.of()) : 0;
        double[] values = new double[direction.length];
        Arrays.setAll(values, j -> input.values()[j] + distance * direction[j]);
        Tensor feed =
            TFloat64.tensorOf(input.variable().shape(), DataBuffers.of(values, true, false));
        feeds.add(feed);
        runner.feed(input.feed(), feed).addTarget(input.assign());
      }
    }
    runner.run().close();
    feeds.forEach(Tensor::close);
  }

  private static double step(Case one) {
    return one.needsFloat32 ? 1e-3 : 1e-6;
  }

  private static double[] direction(int seed, int size) {
    Random random = new Random(seed + 11);
    return DoubleStream.generate(
            () -> (0.5 + random.nextDouble() / 2) * (random.nextBoolean() ? 1 : -1))
        .limit(size)
        .toArray();
  }
}

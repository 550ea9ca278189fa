package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Named;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.framework.optimizers.AdaDelta;
import org.tensorflow.framework.optimizers.AdaGrad;
import org.tensorflow.framework.optimizers.AdaGradDA;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.framework.optimizers.Adamax;
import org.tensorflow.framework.optimizers.Ftrl;
import org.tensorflow.framework.optimizers.GradientDescent;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.framework.optimizers.Nadam;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.framework.optimizers.RMSProp;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.VarHandleOp;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;

class OptimizerContractTest {
  @Test
  void gradientsCanBeClippedAndTheLossFetchedWithTheStep() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Variable<TFloat32> x = bench.variable("x", 0);
                  Operand<TFloat32> loss = bench.pull(x);
                  LocalMomentum optimizer =
                      bench.optimizer(Strategy.periodic(1)).learningRate(0.5f).build();
                  Operand<TFloat32> gradient =
                      optimizer.computeGradients(loss).get(0).getGradient().expect(TFloat32.class);
                  Operand<TFloat32> clipped =
                      tf.clipByValue(gradient, tf.constant(-1.5f), tf.constant(1.5f));
                  Op train =
                      optimizer.applyGradients(
                          List.of(new GradAndVar<>(clipped.asOutput(), x.asOutput())), "train");
                  try (Result result =
                      bench.session().runner().fetch(loss).addTarget(train).run()) {
                    assertThat(((TFloat32) result.get(0)).getFloat())
                        .isEqualTo(bench.rank == 0 ? 0.5f : 2f);
                  }
                  assertThat(optimizer.getSlot(x.asOutput(), "other")).isEmpty();
                  return bench.list(
                      x, optimizer.getSlot(x.asOutput(), LocalMomentum.MOMENTUM).orElseThrow());
                }))
        .containsOnly(List.of(0.625f, -1.25f));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void twoOptimizersRunApartOrInOneCall(boolean oneCall) {
    Function<Boolean, Jobs.Part<List<Float>>> part =
        joint ->
            bench -> {
              bench.config =
                  ConfigProto.newBuilder()
                      .setUsePerSessionThreads(true)
                      .setInterOpParallelismThreads(1)
                      .build();
              Variable<TFloat32> g = bench.variable("g", 0, 1);
              Variable<TFloat32> d = bench.variable("d", 2);
              Operand<TFloat32> loss = bench.pull(g, d);
              if (joint) {
                bench.steps(bench.optimizer(Strategy.periodic(2)).build().minimize(loss), 9);
                return bench.list(g, d);
              }
              Op first = bench.optimizer(Strategy.periodic(2)).freeze(g).build().minimize(loss);
              Op second = bench.optimizer(Strategy.periodic(2)).freeze(d).build().minimize(loss);
              for (int step = 0; step < 9; step++) {
                if (oneCall) {
                  bench
                      .session()
                      .runner()
                      .addTarget(bench.rank == 0 ? first : second)
                      .addTarget(bench.rank == 0 ? second : first)
                      .run()
                      .close();
                } else {
                  bench.steps(first, 1);
                  bench.steps(second, 1);
                }
              }
              return bench.list(g, d);
            };
    assertThat(Jobs.run(2, part.apply(false))).isEqualTo(Jobs.run(2, part.apply(true)));
  }

  static Stream<Named<Function<Graph, Optimizer>>> stockOptimizers() {
    return Stream.of(
        Named.of("Adam", Adam::new),
        Named.of("RMSProp", RMSProp::new),
        Named.of("AdaGrad", AdaGrad::new),
        Named.of("AdaDelta", AdaDelta::new),
        Named.of("Adamax", Adamax::new),
        Named.of("Nadam", Nadam::new),
        Named.of("Ftrl", Ftrl::new),
        Named.of("AdaGradDA", AdaGradDA::new),
        Named.of("GradientDescent", GradientDescent::new));
  }

  @ParameterizedTest
  @MethodSource("stockOptimizers")
  void anyStockOptimizerCanBeWrappedWithItsSlotsAveraged(Function<Graph, Optimizer> stock) {
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Variable<TFloat32> x = bench.variable("x", 0.25f);
              VarHandleOp resource =
                  bench.resource("resource", bench.tf.withInitScope().array(0.25f));
              LocalWrapper optimizer =
                  LocalWrapper.builder(stock.apply(bench.graph))
                      .worker(bench.worker)
                      .strategy(Strategy.periodic(3))
                      .build();
              bench.steps(
                  optimizer.minimize(
                      bench.pull(x, bench.tf.readVariableOp(resource, TFloat32.class))),
                  6);
              assertThat(bench.read(x)[0])
                  .isNotEqualTo(0.25f)
                  .isCloseTo(bench.read(resource)[0], within(1e-2f));
              assertThat(bench.read(resource)[0]).isNotEqualTo(0.25f);
              return bench.list(
                  Var.all(bench.graph).stream()
                      .filter(v -> v.isFloat() && !v.name().endsWith("-copy"))
                      .map(Var::handle)
                      .toArray(Operand<?>[]::new));
            });
    assertThat(results.get(1)).isEqualTo(results.get(0));
  }

  @Test
  void aWrappedMomentumIsLocalMomentum() {
    Function<Boolean, List<List<Float>>> job =
        wrapped ->
            Jobs.run(
                3,
                bench -> {
                  Wave wave = new Wave(bench, 5);
                  Strategy strategy = Strategy.gossip(Topology.line());
                  Optimizer optimizer =
                      wrapped
                          ? LocalWrapper.builder(new Momentum(bench.graph, 0.1f, 0.9f))
                              .worker(bench.worker)
                              .strategy(strategy)
                              .build()
                          : bench.optimizer(strategy).build();
                  wave.train(optimizer.minimize(wave.loss), 1, 7);
                  return bench.list(
                      wave.x, optimizer.getSlot(wave.x.asOutput(), "momentum").orElseThrow());
                });
    assertThat(job.apply(true)).isEqualTo(job.apply(false));
  }

  static Stream<Arguments> schedules() {
    Schedule one = Schedule.constant(1);
    return Stream.of(
        Arguments.of(one.withStepDecay(0.5f, 1, 3), new float[] {1, 0.5f, 0.5f, 0.25f}),
        Arguments.of(one.withWarmUp(2), new float[] {0.5f, 1, 1, 1}),
        Arguments.of(one.withCosineDecay(2), new float[] {1, 0.5f, 0, 0}),
        Arguments.of(one.timesSqrtWorkers().withWarmUp(4), new float[] {0.5f, 1, 1.5f, 2}));
  }

  @ParameterizedTest
  @MethodSource("schedules")
  void aScheduleReadsTheStepCounter(Schedule schedule, float[] rates) {
    assertThat(
            Jobs.run(
                    4,
                    bench -> {
                      Variable<TFloat32> x = bench.variable("x", 0);
                      Op train =
                          bench
                              .optimizer(Strategy.periodic(100))
                              .momentum(0)
                              .learningRate(schedule)
                              .build()
                              .minimize(bench.tf.math.neg(x));
                      float[] seen = new float[rates.length];
                      for (int i = 0; i < seen.length; i++) {
                        float before = bench.read(x)[0];
                        bench.steps(train, 1);
                        seen[i] = bench.read(x)[0] - before;
                      }
                      return seen;
                    })
                .get(1))
        .containsExactly(rates, within(1e-6f));
  }

  @Test
  void theRateMayBeFedAndWeightsMayDecay() {
    assertThat(
            Jobs.<List<Float>>alone(bench -> {
              Variable<TFloat32> x = bench.variable("x", 4);
              Placeholder<TFloat64> rate = bench.tf.placeholder(TFloat64.class);
              Op train =
                  bench
                      .optimizer(Strategy.periodic(8))
                      .learningRate(rate)
                      .weightDecay(0.25f)
                      .build()
                      .minimize(bench.pull(x));
              try (TFloat64 half = TFloat64.scalarOf(0.5)) {
                bench.session().runner().feed(rate, half).addTarget(train).run().close();
              }
              return bench.list(x);
            }))
        .containsExactly(2f);
  }
}

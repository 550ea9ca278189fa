package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.internal.graph.Var;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.framework.metrics.Mean;
import org.tensorflow.framework.metrics.Sum;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.VarHandleOp;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** What programs keep beside a model: metrics, moving averages and copies of the weights. */
class BesideTheModelTest {
  @Test
  void metricsCountForTheirOwnWorkerAndCanBeTotalled() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Operand<TFloat32> value = tf.array(bench.rank == 0 ? 5f : 50f);
                  Sum<TFloat32> sum = new Sum<>("seen", 1, TFloat32.class);
                  Mean<TFloat32> mean = new Mean<>(1, TFloat32.class);
                  Op count =
                      tf.withControlDependencies(
                              sum.updateState(tf, value, null), mean.updateState(tf, value, null))
                          .noOp();
                  LocalMomentum optimizer = bench.optimizer(Strategy.periodic(1)).build();
                  Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
                  bench.steps(tf.withControlDependencies(train, count).noOp(), 4 - 3 * bench.rank);
                  optimizer.synchronize(bench.session());
                  Operand<TFloat32> seen = sum.result(tf, TFloat32.class);
                  return List.of(
                      bench.worker.total(bench.session(), seen),
                      bench.worker.total(bench.session(), mean.result(tf, TFloat32.class)),
                      (double) bench.read(seen)[0]);
                }))
        .containsExactly(List.of(70.0, 14.0, 20.0), List.of(70.0, 14.0, 50.0));
  }

  @Test
  void anAverageOfTheWeightsThatIsBuiltAfterMinimizeCanBeSynchronized() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Variable<TFloat32> x = bench.variable("x", 0);
                  LocalMomentum optimizer =
                      bench.optimizer(Strategy.periodic(8)).learningRate(0.5f).build();
                  Op train = optimizer.minimize(bench.pull(x));
                  Variable<TFloat32> average = bench.variable("average", 0);
                  Ops after = bench.tf.withControlDependencies(train);
                  optimizer.alsoAverage(average);
                  bench.steps(after.assignAdd(average, after.math.mul(x, after.constant(0.5f))), 1);
                  bench.worker.synchronize(bench.session());
                  return bench.list(x, average);
                }))
        .containsOnly(List.of(0.75f, 0.375f));
  }

  static Stream<Arguments> waysToWrite() {
    Strategy periodic = Strategy.periodic(2);
    return Stream.of(
            periodic,
            periodic.withBfloat16(),
            periodic.withOuterMomentum(0.7f, 0.5f, true),
            periodic.withOverlap(1).withMomentumRule(Strategy.MomentumRule.KEEP),
            Strategy.gossip(Topology.complete()))
        .flatMap(
            strategy -> Stream.of(Arguments.of(strategy, false), Arguments.of(strategy, true)));
  }

  @ParameterizedTest
  @MethodSource("waysToWrite")
  void copiesOfAResourceVariableDoNotFollowTheTraining(Strategy strategy, boolean wrapped) {
    Jobs.run(
        2,
        bench -> {
          Ops tf = bench.tf;
          VarHandleOp x = bench.resource("x", tf.withInitScope().array(bench.rank * 9f, 0f));
          VarHandleOp best = bench.resource("best", tf.withInitScope().array(0f, 0f));
          Operand<TFloat32> value = tf.readVariableOp(x, TFloat32.class);
          LocalOptimizer optimizer =
              wrapped
                  ? LocalWrapper.builder(new Adam(bench.graph, 0.1f))
                      .worker(bench.worker)
                      .strategy(strategy)
                      .keepPrivate(best)
                      .build()
                  : bench.optimizer(strategy).keepPrivate(best).build();
          Op train = optimizer.minimize(bench.pull(value));
          Op copy = Var.of(best).assign(tf, value);
          Operand<TFloat32> kept = tf.readVariableOp(best, TFloat32.class);
          // The first step copies rank 0's state. Then come steps, rounds and a synchronize.
          for (int i = 0; i < 7; i++) {
            bench.steps(copy, 1);
            try (Result fetched = bench.session().runner().fetch(value).run()) {
              float before = ((TFloat32) fetched.get(0)).getFloat(1);
              if (i == 5) {
                optimizer.synchronize(bench.session());
              } else {
                bench.steps(train, 1);
              }
              assertThat(((TFloat32) fetched.get(0)).getFloat(1)).isEqualTo(before);
              try (Result read = bench.session().runner().fetch(kept).run()) {
                assertThat(((TFloat32) read.get(0)).getFloat(1)).isEqualTo(before);
              }
            }
          }
          return assertThat(bench.read(x)[1]).isPositive();
        });
  }
}

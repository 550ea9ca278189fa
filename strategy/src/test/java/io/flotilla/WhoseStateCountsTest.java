package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;

class WhoseStateCountsTest {
  @ParameterizedTest
  @ValueSource(ints = {0, 2})
  void aFinishedJobThatIsRunAgainKeepsTheModelOfTheOneWorkerThatRestores(
      int restorer, @TempDir Path directory) {
    String prefix = directory.resolve("model").toString();
    List<List<List<Float>>> runs =
        List.of(0f, -40f).stream()
            .map(start ->
                Jobs.run(
                    3,
                    bench -> {
                      Variable<TFloat32> x = bench.variable("x", start);
                      Variable<TInt64> count =
                          bench
                              .tf
                              .withName("count")
                              .variable(bench.tf.withInitScope().constant(0L));
                      Op tick = bench.tf.assignAdd(count, bench.tf.constant(1L));
                      LocalMomentum optimizer = bench.optimizer(Strategy.periodic(4)).build();
                      Op train = optimizer.minimize(bench.pull(x));
                      if (start < 0 && bench.rank == restorer) {
                        bench.session().restore(prefix);
                      }
                      while (optimizer.step(bench.session()) < 10) {
                        bench.steps(tick, 1);
                        bench.steps(train, 1);
                      }
                      optimizer.synchronize(bench.session());
                      if (bench.rank == restorer) {
                        bench.session().save(prefix);
                      }
                      return bench.list(x, count);
                    }))
            .toList();
    assertThat(runs.get(1)).isEqualTo(runs.get(0));
  }

  @Test
  void aWorkerWithNoDataCountsInNoEpoch() {
    List<Float> results =
        Jobs.run(
            3,
            bench -> {
              Variable<TFloat32> x = bench.variable("x", -50f * (1 + bench.rank));
              LocalMomentum optimizer =
                  bench.optimizer(Strategy.periodic(100)).learningRate(0.5f).momentum(0).build();
              Op train = optimizer.minimize(bench.pull(x));
              for (int epoch = 0; epoch < 2; epoch++) {
                bench.steps(train, bench.rank == 0 ? 0 : 2);
                optimizer.synchronize(bench.session());
              }
              return bench.read(x)[0];
            });
    // Rank 1's first step gives -49. Three more steps each halve the distance to 2.5.
    assertThat(results).allSatisfy(x -> assertThat(x).isCloseTo(2.5f - 51.5f / 8, within(1e-5f)));
  }

  @Test
  void aDepartureThatCutsTheTopologyFailsTheJobUnlessThatIsAlmostOver() {
    assertThat(Together.logged(() -> gossipOnALineWhoseMiddleLeavesAtStep10(13)))
        .contains("Workers are training apart", "rank 1 left early");
    assertThatThrownBy(() -> gossipOnALineWhoseMiddleLeavesAtStep10(200))
        .hasMessageContaining("the topology is disconnected")
        .hasMessageContaining("ranks [1] have no more steps");
  }

  private static void gossipOnALineWhoseMiddleLeavesAtStep10(int steps) {
    Jobs.run(
        3,
        bench -> {
          LocalMomentum optimizer = bench.optimizer(Strategy.gossip(Topology.line())).build();
          bench.steps(
              optimizer.minimize(bench.pull(bench.variable("x", 0))), bench.rank == 1 ? 10 : steps);
          return 0;
        });
  }

  @Test
  void aWorkerThatTookNoStepIsLeftOutOfAnAverageOfDoublesToo() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Operand<?> x = bench.tf.variable(bench.tf.withInitScope().array(0.0));
                  LocalMomentum optimizer =
                      bench.optimizer(Strategy.periodic(8)).learningRate(0.5f).build();
                  bench.steps(optimizer.minimize(bench.pull(x)), bench.rank);
                  optimizer.synchronize(bench.session());
                  return bench.list(x);
                }))
        .containsOnly(List.of(1f));
  }
}

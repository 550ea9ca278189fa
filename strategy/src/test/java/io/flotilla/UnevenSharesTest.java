package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Maps;
import com.google.common.primitives.Floats;
import io.flotilla.transport.testing.internal.Together;
import java.util.Arrays;
import java.util.List;
import java.util.SortedMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.framework.data.Dataset;
import org.tensorflow.framework.data.DatasetIterator;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;

/** Shares of a data set, and what follows when they are not equally long. */
class UnevenSharesTest {
  @Test
  void workersThatHaveMissedARoundTakeThePlainAverageAtTheirNext() {
    // Rank 0 has its round of step 4 alone. The next are due at steps 6 and 4, and become one.
    double[] x = new double[2];
    double[] u = new double[2];
    int[][] stepsBeforeEachMean = {{2, 2}, {4, 2}, {2, 2}};
    for (int[] steps : stepsBeforeEachMean) {
      for (int rank = 0; rank < 2; rank++) {
        for (int i = 0; i < steps[rank]; i++) {
          u[rank] = 0.9 * u[rank] + x[rank] - (rank + 1);
          x[rank] -= 0.1 * u[rank];
        }
      }
      Arrays.fill(x, (x[0] + x[1]) / 2);
      Arrays.fill(u, (u[0] + u[1]) / 2);
    }
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Variable<TFloat32> weight = bench.variable("x", 0);
              LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
              Op train = optimizer.minimize(bench.pull(weight));
              bench.steps(train, bench.rank == 0 ? 5 : 3);
              bench.worker.barrier();
              bench.steps(train, 3);
              return List.of(bench.read(weight)[0], (float) optimizer.step(bench.session()));
            });
    assertThat(results.get(1)).isEqualTo(results.get(0)).endsWith(8f);
    assertThat((double) results.get(0).get(0)).isCloseTo(x[0], within(1e-6));
  }

  static Stream<Strategy> strategies() {
    Strategy periodic = Strategy.periodic(4);
    return Stream.of(
        Strategy.gossip(Topology.line(), 3),
        Strategy.adaptive(0.05, 2, 5),
        periodic.withWarmUp(9).withOuterMomentum(0.7f, 0.5f, true),
        periodic.withOverlap(3).withQuantization(8),
        periodic.withStreaming(2).withOverlap(1).withOuterMomentum(0.7f, 0.5f, true),
        periodic.withHierarchy(2));
  }

  @ParameterizedTest
  @MethodSource("strategies")
  void aMeanAfterEachUnevenEpochLeavesTheWorkersLearningTogether(Strategy strategy) {
    List<float[]> weights =
        Jobs.onHosts(
            "aab",
            bench -> {
              Variable<TFloat32> x = bench.variable("x", new float[40]);
              LocalMomentum optimizer =
                  bench.optimizer(strategy).learningRate(0.02f).momentum(0.5f).build();
              Op train = optimizer.minimize(bench.pull(x));
              for (int epoch = 0; epoch < 25; epoch++) {
                bench.steps(train, bench.rank == 1 ? 7 : 6);
                assertThat(bench.worker.mean(bench.rank)).isEqualTo(1);
              }
              float[] own = bench.read(x);
              optimizer.synchronize(bench.session());
              return own;
            });
    // Each is pulled to its own rank plus one, and would be there if the rounds had ceased.
    assertThat(Floats.asList(Floats.concat(weights.toArray(float[][]::new))))
        .allSatisfy(x -> assertThat(x).isCloseTo(2f, within(0.35f)));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void sparseTablesOfSeveralAccumulatingOpsAreEqualAgainAfterUnevenEpochs(boolean outer) {
    Strategy strategy =
        outer ? Strategy.periodic(2).withOuterMomentum(0.7f, 0.5f, true) : Strategy.periodic(2);
    List<List<Float>> models =
        Jobs.run(
            2,
            bench -> {
              Embedding model = new Embedding(bench, false);
              LocalAdam adam =
                  LocalAdam.builder(bench.graph)
                      .worker(bench.worker)
                      .strategy(strategy)
                      .updateSparsely(model.table)
                      .accumulate(2)
                      .build();
              Op first = adam.minimize(model.loss);
              Variable<TFloat32> x = bench.variable("x", 0);
              Op second = bench.optimizer(strategy).accumulate(2).build().minimize(bench.pull(x));
              Op both = bench.tf.withControlDependencies(first, second).noOp();
              int runs = 0;
              for (int epoch = 0; epoch < 3; epoch++) {
                int inEpoch = bench.rank == 0 ? 9 : 3;
                model.train(both, runs + 1L, (long) runs + inEpoch);
                runs += inEpoch;
                bench.worker.barrier();
              }
              while (adam.step(bench.session()) < 22) {
                runs++;
                model.train(both, runs, runs);
              }
              return bench.list(model.table, x);
            });
    assertThat(models.get(1)).isEqualTo(models.get(0));
  }

  @Test
  void allGatherTakesArraysAndTensorsOfDifferentLengths() {
    List<String> gathered =
        Jobs.run(
            3,
            bench -> {
              int rows = 100 * bench.rank;
              float[] own = new float[2 * rows];
              Arrays.fill(own, bench.rank);
              SortedMap<Integer, float[]> arrays = bench.worker.allGather(own);
              try (TInt64 matrix =
                  TInt64.tensorOf(
                      Shape.of(rows, 3), m -> m.scalars().forEach(s -> s.setLong(rows)))) {
                SortedMap<Integer, TInt64> tensors = bench.worker.allGather(matrix);
                String said =
                    Maps.transformValues(arrays, a -> a.length)
                        + " "
                        + arrays.get(2)[399]
                        + " "
                        + Maps.transformValues(tensors, TInt64::shape)
                        + " "
                        + tensors.get(1).getLong(99, 2);
                tensors.values().forEach(TInt64::close);
                return said;
              }
            });
    assertThat(gathered)
        .containsOnly("{0=0, 1=200, 2=400} 2.0 {0=[0, 3], 1=[100, 3], 2=[200, 3]} 100");
    assertThatThrownBy(
            () -> Jobs.run(2, b -> b.worker.allGather(TInt64.tensorOf(Shape.of(2, 1 + b.rank)))))
        .hasStackTraceContaining("allGather(DT_INT64[?,2])");
  }

  @Test
  void aShareKeepsTheDataSetsMap() {
    List<List<Float>> shares =
        Jobs.run(
            2,
            bench -> {
              Ops tf = bench.tf;
              Dataset doubled =
                  numbers(tf)
                      .mapAllComponents(
                          x -> tf.math.mul(x.asOutput().expect(TFloat32.class), tf.constant(2f)));
              DatasetIterator iterator = Shards.of(doubled, bench.worker).makeOneShotIterator();
              Operand<?> next = iterator.getNext().get(0);
              bench.session().run(iterator.getInitializer());
              return bench.list(next, next);
            });
    assertThat(shares).containsExactly(List.of(2f, 6f), List.of(4f, 8f));
  }

  @ParameterizedTest
  @CsvSource({
    "0, 0, '(?s).*\\[ShuffleDataset.*] give each worker another order.*'",
    "5, 6, (?s).*gave to Shards.of differ in a seed.*",
    "5, 5, (?s)(?!.*Shards.of).*"
  })
  void aShuffleThatDiffersByWorkerIsNamed(long firstSeed, long secondSeed, String warning) {
    Jobs.Part<Object> part =
        bench -> {
          Ops tf = bench.tf;
          Dataset all = numbers(tf);
          Operand<?> shuffled =
              tf.data.shuffleDataset(
                  all.getVariant(),
                  tf.constant(4L),
                  tf.constant(bench.rank == 0 ? firstSeed : secondSeed),
                  tf.constant(0L),
                  tf.random.dummySeedGenerator(),
                  all.getOutputTypes(),
                  all.getOutputShapes());
          Dataset share =
              Shards.of(
                  new Dataset(tf, shuffled, all.getOutputTypes(), all.getOutputShapes()) {},
                  bench.worker);
          bench.steps(
              bench
                  .optimizer(Strategy.periodic(1))
                  .build()
                  .minimize(bench.pull(bench.variable("x", 0))),
              1);
          return share;
        };
    assertThat(Together.logged(() -> Jobs.run(2, part))).matches(warning);
  }

  private static Dataset numbers(Ops tf) {
    return Dataset.fromTensorSlices(
        tf, List.of(tf.constant(new float[] {1, 2, 3, 4})), List.of(TFloat32.class));
  }
}

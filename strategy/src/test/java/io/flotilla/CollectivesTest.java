package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.transport.testing.internal.Together;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;

class CollectivesTest {
  @ParameterizedTest
  @ValueSource(ints = {1, 3})
  void numbersArraysTextsAndTensorsAreShared(int size) {
    Jobs.run(
        size,
        bench -> {
          Worker worker = bench.worker;
          int own = bench.rank + 1;
          int sum = size * (size + 1) / 2;
          assertThat(
                  new double[] {
                    worker.sum(own), worker.mean(own), worker.min(own), worker.max(own)
                  })
              .containsExactly(sum, (size + 1) / 2.0, 1, size);
          assertThat(worker.max(new float[] {own, -own})).containsExactly(size, -1);
          assertThat(worker.sum(new double[0])).isEmpty();
          assertThat(worker.min(own == size ? Double.NaN : 1)).isNaN();
          assertThat(worker.broadcast(Long.MAX_VALUE - own, size - 1))
              .isEqualTo(Long.MAX_VALUE - size);
          assertThat(worker.broadcast("é ".repeat(200 * own), size - 1))
              .isEqualTo("é ".repeat(200 * size));
          assertThat(worker.allGather(own)).hasSize(size).containsEntry(size - 1, (double) size);
          assertThat(worker.allGather("x".repeat(400 * bench.rank)))
              .containsEntry(0, "")
              .containsEntry(size - 1, "x".repeat(400 * (size - 1)));
          worker.barrier();
          try (TInt64 counts =
                  TInt64.tensorOf(StdArrays.ndCopyOf(new long[][] {{own}, {1L << 60}}));
              TInt64 total = worker.sum(counts)) {
            assertThat(StdArrays.array2dCopyOf(total))
                .isDeepEqualTo(new long[][] {{sum}, {size * (1L << 60)}});
            assertThatThrownBy(() -> worker.mean(counts)).hasMessageContaining("cast it");
          }
          return assertThatThrownBy(() -> worker.broadcast(1.0, size)).hasMessageContaining("root");
        });
  }

  @Test
  void largeArraysAreSummedToTheSameBitsBetweenRoundsThatOverlap() {
    List<double[]> sums =
        Jobs.run(
            3,
            bench -> {
              LocalMomentum optimizer =
                  bench.optimizer(Strategy.periodic(3).withOverlap(2)).build();
              Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
              double[] values = new Random(bench.rank).doubles(50_000).toArray();
              for (int step = 0; step < 8; step++) {
                bench.steps(train, 1);
                values = bench.worker.mean(values);
              }
              return values;
            });
    assertThat(Arrays.equals(sums.get(0), sums.get(1)) && Arrays.equals(sums.get(0), sums.get(2)))
        .isTrue();
    assertThat(Arrays.stream(sums.get(0)).average().orElseThrow()).isBetween(0.49, 0.51);
  }

  @Test
  void aWorkerWithFewerBatchesWaitsWhileTheOthersGoOnWithTheirRounds() {
    assertThat(
            Jobs.run(
                3,
                bench -> {
                  int steps = 3 + 4 * bench.rank;
                  bench.steps(
                      bench
                          .optimizer(Strategy.periodic(2))
                          .build()
                          .minimize(bench.pull(bench.variable("x", 0))),
                      steps);
                  return bench.worker.sum(steps);
                }))
        .containsOnly(21.0);
  }

  static Stream<Arguments> mismatches() {
    return Stream.of(
        mismatch(worker -> worker.max(1), "max(double[1])"),
        mismatch(worker -> worker.sum(new double[2]), "sum(double[2])"),
        mismatch(worker -> worker.sum(TFloat32.scalarOf(1)), "sum(DT_FLOAT[])"),
        mismatch(Worker::barrier, "barrier"));
  }

  private static Arguments mismatch(Consumer<Worker> call, String name) {
    return Arguments.of(call, name);
  }

  @ParameterizedTest
  @MethodSource("mismatches")
  void callsThatDifferAreNamedOnEveryWorker(Consumer<Worker> other, String name) {
    Jobs.run(
        2,
        bench ->
            assertThatThrownBy(
                    () -> {
                      if (bench.rank == 0) {
                        bench.worker.sum(1);
                      } else {
                        other.accept(bench.worker);
                      }
                    })
                .isInstanceOf(IllegalStateException.class)
                .hasMessageContainingAll("sum(double[1])", name));
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void aCallThatMeetsAFirstStepOrASynchronizeIsNamed(int stepsBefore) {
    Jobs.run(
        2,
        bench -> {
          LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
          Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
          bench.steps(train, stepsBefore);
          return assertThatThrownBy(
                  () -> {
                    if (bench.rank == 0) {
                      bench.worker.sum(1);
                    }
                    bench.steps(train, 1 - stepsBefore);
                    optimizer.synchronize(bench.session());
                  })
              .hasMessageContaining("sum(double[1])");
        });
  }

  @Test
  void aDeathFailsTheCallUnlessTheJobIsElastic() {
    Jobs.Part<Map<Integer, Double>> part =
        bench -> {
          bench.worker.barrier();
          if (bench.rank == 1) {
            bench.worker.fail(new IllegalStateException("a full disk"));
            return Map.of();
          }
          return bench.worker.allGather(bench.worker.mean(bench.rank));
        };
    assertThat(Jobs.run(3, builder -> builder.minWorkers(2), part).get(0))
        .isEqualTo(Map.of(0, 1.0, 2, 1.0));
    assertThatThrownBy(() -> Jobs.run(3, part)).hasMessageContaining("a full disk");
  }

  @Test
  void aWorkerRejoinsALoopThatSharesAFigureAfterEveryStep() {
    String rendezvous = Together.freeAddress();
    AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
    List<Double> lastSums =
        Together.run(
            2,
            rank -> {
              double sum = 0;
              for (int life = rank == 1 ? 0 : 1; life < 2; life++) {
                try (Worker worker = Jobs.elastic(rank, 2, rendezvous).join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  LocalMomentum optimizer = bench.optimizer(Strategy.periodic(3)).build();
                  Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
                  for (long step = 0; step < (life == 0 ? 7 : lastStep.get()); ) {
                    bench.steps(train, 1);
                    step = optimizer.step(bench.session());
                    if (rank == 1 && life == 1) {
                      lastStep.compareAndSet(Long.MAX_VALUE, step + 10);
                    }
                    sum = worker.sum((double) step);
                  }
                  if (life == 0) {
                    worker.fail(new IllegalStateException("killed"));
                  }
                }
              }
              return sum;
            });
    assertThat(lastSums).containsOnly(2.0 * lastStep.get());
  }
}

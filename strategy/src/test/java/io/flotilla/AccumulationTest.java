package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Maps;
import com.google.common.primitives.Floats;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/**
 * What happens within a step of several runs. The loss is linear and the rate is one, so a step
 * takes just the mean of what its runs were fed off x.
 */
class AccumulationTest {
  private static final class Line {
    final Jobs.Bench bench;
    final Operand<TFloat32> x;
    final Operand<TFloat32> table;
    final LocalMomentum optimizer;
    final Op train;
    private final Placeholder<TFloat32> slope;
    private final Placeholder<TInt32> row;

    Line(Jobs.Bench bench, int runs, int interval) {
      this.bench = bench;
      Ops tf = bench.tf;
      x = bench.variable("x", 0);
      table = bench.variable("table", 0, 0, 0);
      slope = tf.placeholder(TFloat32.class);
      row = tf.placeholder(TInt32.class);
      optimizer =
          bench
              .optimizer(Strategy.periodic(interval))
              .learningRate(1)
              .momentum(0)
              .updateSparsely(table)
              .accumulate(runs)
              .build();
      Operand<TFloat32> both = tf.math.add(x, tf.gather(table, row, tf.constant(0)));
      train = optimizer.minimize(tf.sum(tf.math.mul(both, slope), tf.constant(0)));
    }

    /** Makes a run for each gradient, on the row of this worker's rank. */
    void feed(float... gradients) {
      for (float gradient : gradients) {
        run(bench.rank, gradient);
      }
    }

    void run(int lookedUp, float gradient) {
      try (TFloat32 fed = TFloat32.scalarOf(gradient);
          TInt32 index = TInt32.vectorOf(lookedUp)) {
        bench.session().runner().feed(slope, fed).feed(row, index).addTarget(train).run().close();
      }
    }

    long step() {
      return optimizer.step(bench.session());
    }

    int position() {
      return optimizer.training.runsIntoStep(bench.session());
    }

    List<Float> values() {
      return bench.list(x, table);
    }
  }

  @Test
  void onlyTheLastRunChangesAnythingAndWhatFollowsTheOpRunsEachTime() {
    job(
        1,
        bench -> {
          Line line = new Line(bench, 3, 1);
          line.feed(1, 2);
          assertThat(line.values()).containsOnly(0f);
          assertThat(line.step()).isZero();
          // A run that fails adds nothing, and does not count.
          assertThatThrownBy(() -> line.run(3, 100)).hasMessageContaining("is not in [0, 3)");
          line.run(2, 6);
          assertThat(line.step()).isEqualTo(1);
          return assertThat(line.values()).containsExactly(-3f, -1f, 0f, -2f);
        });
    job(
        2,
        bench -> {
          Op train =
              bench
                  .optimizer(Strategy.periodic(1))
                  .accumulate(3)
                  .build()
                  .minimize(bench.pull(bench.variable("x", 0)));
          Operand<TFloat32> runs = bench.variable("runs", 0);
          bench.steps(
              bench.tf.withControlDependencies(train).assignAdd(runs, bench.tf.array(1f)), 6);
          return assertThat(bench.list(runs)).containsExactly(6f);
        });
  }

  /** Rank 0 comes after no run of the second step, and rank 1 after two. */
  @Test
  void synchronizeLeavesEachWorkerItsGradientsAndAllAtOnePlaceInTheStep() {
    job(
        2,
        bench -> {
          Line line = new Line(bench, 3, 1);
          line.feed(bench.rank == 0 ? new float[] {2, 2, 2} : new float[] {4, 4, 4, 10, 20});
          line.optimizer.synchronize(bench.session());
          assertThat(line.values()).containsExactly(-3f, -1f, -2f, 0f);
          assertThat(line.position()).isEqualTo(1);
          line.feed(1, 1);
          assertThat(line.step()).isEqualTo(2);
          // The means are (1 + 1) / 2 and (10 + 20 + 1 + 1) / 4.
          return assertThat(line.values()).containsExactly(-7.5f, -1.5f, -6f, 0f);
        });
  }

  @Test
  void aWorkerThatIsHandedATrainedModelDropsTheGradientsOfItsOwn() {
    job(
        2,
        bench -> {
          Line line = new Line(bench, 2, 1);
          line.feed(bench.rank == 0 ? new float[] {2, 2} : new float[] {100});
          line.optimizer.synchronize(bench.session());
          line.feed(1, 1);
          return assertThat(line.values()).containsExactly(-3f, -2.5f, -0.5f, 0f);
        });
  }

  @Test
  void aStopWaitsForTheEndOfAStep() {
    for (int size = 1; size <= 2; size++) {
      List<Integer> runs =
          job(
              size,
              bench -> {
                Line line = new Line(bench, 3, 2);
                int run = 0;
                for (; !line.optimizer.shouldStop(bench.session()); run++) {
                  assertThat(run).isLessThan(3000);
                  line.feed(1);
                  if (run == 3 && bench.rank == 0) {
                    line.optimizer.requestStop();
                  }
                }
                assertThat(line.step() * 3).isEqualTo(run).isGreaterThanOrEqualTo(6);
                line.optimizer.synchronize(bench.session());
                return run;
              });
      assertThat(runs).containsOnly(runs.get(0));
    }
  }

  @Test
  void anotherJobFinishesTheSavedStepOnTheMeanGradient(@TempDir Path directory) {
    job(
        2,
        bench -> {
          Line line = new Line(bench, 4, 1);
          line.feed(bench.rank == 0 ? new float[] {2, 6} : new float[] {4, 12});
          return new Checkpoints(line.optimizer, directory).save(bench.session());
        });
    job(
        1,
        bench -> {
          Line line = new Line(bench, 2, 1);
          Checkpoints checkpoints = new Checkpoints(line.optimizer, directory);
          checkpoints.restore(bench.session());
          line.run(2, 3);
          assertThat(line.values()).containsExactly(-5f, -4f / 3, -8f / 3, -1f);
          line.feed(Float.NaN);
          return assertThatThrownBy(() -> checkpoints.save(bench.session()))
              .hasMessageContaining("NaN");
        });
  }

  @Test
  void aCheckpointOfAJobThatDidNotAccumulateResumesAtTheStartOfAStep(@TempDir Path directory) {
    for (int runs : new int[] {1, 2}) {
      job(
          1,
          bench -> {
            Line line = new Line(bench, runs, 1);
            Checkpoints checkpoints = new Checkpoints(line.optimizer, directory);
            line.feed(runs == 1 ? new float[0] : new float[] {100});
            checkpoints.restore(bench.session());
            line.feed(1, 3);
            assertThat(line.values().get(0)).isEqualTo(runs == 1 ? -4 : -6);
            return checkpoints.save(bench.session());
          });
    }
  }

  /** The two optimizers end a step together in every second run, and share a statistic. */
  @Test
  void opsWithStepsOfDifferentLengthsRunTogetherAndExport(@TempDir Path directory) {
    List<List<Float>> results =
        job(
            2,
            bench -> {
              Ops tf = bench.tf;
              Operand<TFloat32> x = bench.variable("x", 0);
              Operand<TFloat32> y = bench.variable("y", 0);
              Operand<TFloat32> seen = bench.variable("seen", 0);
              Ops after =
                  tf.withControlDependencies(
                      tf.assignAdd(
                          seen,
                          tf.math.mul(
                              tf.math.sub(tf.array(bench.rank + 1f), seen), tf.constant(0.5f))));
              LocalAdam slow =
                  LocalAdam.builder(bench.graph)
                      .worker(bench.worker)
                      .strategy(Strategy.periodic(1))
                      .learningRate(0.1f)
                      .beta1(0)
                      .beta2(0)
                      .accumulate(2)
                      .build();
              Op first = slow.minimize(after.identity(bench.pull(x)), "first");
              LocalMomentum fast =
                  bench.optimizer(Strategy.periodic(1)).learningRate(0.5f).momentum(0).build();
              Op second = fast.minimize(after.identity(bench.pull(y)), "second");
              bench.steps(tf.withControlDependencies(first, second).noOp(), 4);
              assertThat(List.of(slow.step(bench.session()), fast.step(bench.session())))
                  .containsExactly(2L, 4L);
              List<Float> values = bench.list(x, y, seen);
              Signature signature = Signature.builder().output("x", tf.identity(x)).build();
              SavedModels.export(slow, bench.session(), directory.resolve("model"), signature);
              return values;
            });
    assertThat(results).containsOnly(results.get(0));
    assertThat(Floats.toArray(results.get(0)))
        .containsExactly(new float[] {0.2f, 1.40625f, 1.40625f}, within(1e-6f));
    try (Loaded model = new Loaded(directory.resolve("model"))) {
      assertThat(model.list("x")).containsExactly(results.get(0).get(0));
    }
  }

  @Test
  void workersThatDisagreeOnTheRunsOfAStepAreRefused() {
    job(
        2,
        bench -> {
          Line line = new Line(bench, 1 + bench.rank, 1);
          return assertThatThrownBy(() -> line.feed(1, 1)).hasMessageContaining("2 runs to a step");
        });
  }

  /**
   * Rank 1 dies within a step. It comes back in a round, or at a {@code synchronize} that finds
   * both workers within a step.
   */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  @Tag("slow")
  void aNewcomerGetsAdamsStateAndThePlaceInTheStep(boolean atBarrier) {
    String rendezvous = Together.freeAddress();
    AtomicBoolean hasEntered = new AtomicBoolean();
    AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
    List<Map<String, List<Double>>> states =
        Together.run(
            2,
            rank -> {
              for (boolean dies = rank == 1; ; dies = false) {
                try (Worker worker = Jobs.elastic(rank, 2, rendezvous).join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  WaveAndTable model = new WaveAndTable(bench, false);
                  LocalAdam adam =
                      LocalAdam.builder(bench.graph)
                          .worker(worker)
                          .strategy(Strategy.periodic(atBarrier ? 1_000_000 : 1))
                          .updateSparsely(model.table)
                          .clipNorm(1)
                          .accumulate(3)
                          .build();
                  Op train = adam.minimize(model.loss);
                  if (dies || rank == 0) {
                    model.train(train, 1, 31);
                  } else {
                    model.train(train, 1, atBarrier ? 2 : 3);
                  }
                  if (dies) {
                    worker.fail(new IllegalStateException("killed"));
                    continue;
                  } else if (atBarrier) {
                    do {
                      adam.synchronize(bench.session());
                    } while (rank == 0 && !hasEntered.get());
                    hasEntered.set(true);
                    assertThat(adam.training.runsIntoStep(bench.session())).isEqualTo(1);
                    assertThat(Stored.in(bench).get("flotilla/accumulated_runs"))
                        .containsExactly(1.0 - rank);
                  } else {
                    if (rank == 1) {
                      lastStep.set(adam.step(bench.session()) + 5);
                    }
                    while (adam.step(bench.session()) < lastStep.get()) {
                      model.run(train, 1, rank);
                    }
                  }
                  return Maps.filterKeys(Stored.in(bench), name -> name.matches("(x|table).*"));
                }
              }
            });
    assertThat(states.get(1)).hasSize(8).isEqualTo(states.get(0));
    assertThat(states.get(1).get("x-step").get(0)).isGreaterThanOrEqualTo(10);
  }

  @CanIgnoreReturnValue
  private static <T> List<T> job(int size, Jobs.Part<T> part) {
    return Jobs.run(size, Cheaply.optimizingOn(0, part));
  }
}

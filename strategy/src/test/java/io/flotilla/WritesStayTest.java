package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** A round never undoes what the program or the model has written, and nor does synchronize. */
class WritesStayTest {
  private static final Strategy PLAIN =
      Strategy.periodic(8).withMomentumRule(Strategy.MomentumRule.KEEP);
  private static final Strategy OUTER = PLAIN.withOuterMomentum(0.7f, 0.9f, true);

  static Stream<Strategy> late() {
    return Stream.of(PLAIN.withOverlap(5), OUTER.withStreaming(2).withQuantization(4));
  }

  @ParameterizedTest
  @MethodSource("late")
  void aStatisticKeepsWhatTheModelAddsWhileARoundTravels(Strategy strategy) {
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Ops tf = bench.tf;
              Variable<TFloat32> scalar = tf.variable(tf.withInitScope().constant(0f));
              Variable<TFloat32> vector = bench.variable("vector", 0, 0, 0);
              Operand<TFloat32> added = tf.constant(1f + 2 * bench.rank);
              Ops after =
                  tf.withControlDependencies(
                      tf.assignAdd(scalar, added),
                      tf.assignAdd(vector, tf.fill(tf.array(3), added)));
              LocalMomentum optimizer = bench.optimizer(strategy).build();
              Op train =
                  optimizer.minimize(
                      after.identity(bench.pull(bench.variable("x", new float[64]))));
              bench.steps(train, 41);
              optimizer.synchronize(bench.session());
              return bench.list(scalar, vector);
            });
    assertThat(results).allSatisfy(sums -> assertThat(sums).containsOnly(82f));
  }

  /** Rank 0's variance is 16 when it is sent, and 1 when the mean of 9 comes back. */
  @Test
  void aLateRoundLeavesAVarianceAboveZeroAndAMeanFreeToCrossIt() {
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Ops tf = bench.tf;
              Variable<TFloat32> variance = bench.variable("a", bench.rank == 0 ? 4096 : 2, 1);
              Variable<TFloat32> mean = bench.variable("b", bench.rank == 0 ? 4096 : 2, -1);
              Operand<TFloat32> decay = tf.array(bench.rank == 0 ? 0.5f : 1, 1);
              Ops after =
                  tf.withControlDependencies(
                      tf.assign(variance, tf.math.mul(variance, decay)),
                      tf.assign(mean, tf.math.mul(mean, decay)));
              LocalMomentum optimizer =
                  bench
                      .optimizer(PLAIN.withOverlap(4))
                      .role(Role.STATISTIC, variance, mean)
                      .build();
              bench.steps(
                  optimizer.minimize(after.identity(bench.pull(bench.variable("x", 0)))), 12);
              return bench.list(variance, mean);
            });
    assertThat(results).containsExactly(List.of(1f, 1f, -6f, -1f), List.of(9f, 1f, 9f, -1f));
  }

  @ParameterizedTest
  @MethodSource("late")
  void eachWorkerKeepsTheRateThatItHasSet(Strategy strategy) {
    List<Float> rates =
        Jobs.run(
            2,
            bench -> {
              Variable<TFloat32> rate = bench.tf.variable(bench.tf.withInitScope().constant(0.1f));
              Op set = bench.tf.assign(rate, bench.tf.constant(bench.rank / 64f));
              LocalMomentum optimizer = bench.optimizer(strategy).learningRate(rate).build();
              Op train = optimizer.minimize(bench.pull(bench.variable("x", new float[64])));
              bench.steps(train, 8);
              bench.session().run(set);
              bench.steps(train, 17);
              optimizer.synchronize(bench.session());
              return bench.read(rate)[0];
            });
    assertThat(rates).containsExactly(0f, 1 / 64f);
  }

  @Test
  void aNewcomerTakesTheRateAndTheStepCount() {
    String rendezvous = Together.freeAddress();
    AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
    List<List<Float>> results =
        Together.run(
            2,
            rank -> {
              for (boolean first = true; ; first = false) {
                try (Worker worker = Jobs.elastic(rank, 2, rendezvous).join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  Variable<TFloat32> rate =
                      bench.tf.variable(bench.tf.withInitScope().constant(0.1f));
                  Op lower = bench.tf.assign(rate, bench.tf.constant(0.03125f));
                  LocalMomentum optimizer = bench.optimizer(PLAIN).learningRate(rate).build();
                  Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
                  bench.steps(train, first ? 8 : 1);
                  if (!first) {
                    lastStep.set(optimizer.step(bench.session()) + 16);
                  } else if (rank == 0) {
                    bench.session().run(lower);
                  } else {
                    worker.fail(new IllegalStateException("killed"));
                    continue;
                  }
                  while (optimizer.step(bench.session()) < lastStep.get()) {
                    bench.steps(train, 1);
                  }
                  optimizer.synchronize(bench.session());
                  return List.of(bench.read(rate)[0], (float) optimizer.step(bench.session()));
                }
              }
            });
    assertThat(results).containsOnly(List.of(0.03125f, (float) lastStep.get()));
  }

  /** The mean gradient is constant, so an average changes nothing that follows. */
  @ParameterizedTest
  @ValueSource(ints = {0, 3})
  void synchronizeLosesNoOuterStep(int overlap) {
    double velocity = 0;
    double expected = 0;
    for (int round = 0; round < 5; round++) {
      velocity = 0.9 * velocity + 1;
      expected += 0.7 * (0.9 * velocity + 1);
    }
    for (int every : List.of(40, 8, 3)) {
      List<Float> results =
          Jobs.run(
              2,
              bench -> {
                Variable<TFloat32> x = bench.variable("x", 0);
                LocalMomentum optimizer = sliding(bench, OUTER.withOverlap(overlap));
                Op train = optimizer.minimize(slope(bench, x));
                for (int step = 1; step <= 40; step++) {
                  bench.steps(train, 1);
                  if (step % every == 0 || step == 40) {
                    optimizer.synchronize(bench.session());
                  }
                }
                return bench.read(x)[0];
              });
      assertThat(results.get(1))
          .isEqualTo(results.get(0))
          .isCloseTo((float) expected, within(1e-4f));
    }
  }

  /** Rank 0 comes straight to synchronize, while rank 1 may reach the round in a step, alone. */
  @ParameterizedTest
  @ValueSource(ints = {0, 4})
  void synchronizeFinishesARoundThatACheckpointHasCutShort(int more, @TempDir Path directory) {
    List<Float> results =
        Jobs.run(
            2,
            bench -> {
              Variable<TFloat32> x = bench.variable("x", 0);
              LocalMomentum optimizer = sliding(bench, OUTER.withOverlap(3));
              Op train = optimizer.minimize(slope(bench, x));
              Checkpoints checkpoints = new Checkpoints(optimizer, directory);
              bench.steps(train, 8);
              checkpoints.save(bench.session());
              bench.steps(train, 11);
              optimizer.synchronize(bench.session());
              try (Session second = new Session(bench.graph)) {
                checkpoints.restore(second);
                IntStream.range(0, bench.rank * more).forEach(i -> second.run(train));
                optimizer.synchronize(second);
                try (Result result = second.runner().fetch(x).run()) {
                  return ((TFloat32) result.get(0)).getFloat(0);
                }
              }
            });
    assertThat(results.get(1))
        .isEqualTo(results.get(0))
        .isCloseTo(0.7f * 1.9f * (more == 0 ? 1 : 1.5f) + more * 1.5f / 8, within(1e-5f));
  }

  private static LocalMomentum sliding(Jobs.Bench bench, Strategy strategy) {
    return bench.optimizer(strategy).learningRate(0.125f).momentum(0).build();
  }

  /** On average, eight steps move x by 1. */
  private static Operand<TFloat32> slope(Jobs.Bench bench, Variable<TFloat32> x) {
    return bench.tf.math.mul(x, bench.tf.constant(-0.5f - bench.rank));
  }
}

package io.flotilla;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Session;
import org.tensorflow.op.Op;

/** Which loops a stop ends, and which it leaves alone. */
class StoppingTest {
  private static final int STEPS = 60;

  @TempDir Path directory;

  /** One optimizer, whose loop rank 0 stops. */
  private static final class Folds {
    final Jobs.Bench bench;
    final LocalMomentum optimizer;
    final Op train;

    Folds(Jobs.Bench bench) {
      this.bench = bench;
      optimizer = bench.optimizer(Strategy.periodic(4)).build();
      train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
    }

    /** Returns the step at which the loop ended, before the workers synchronize. */
    long loop(Session session, long stopAt) {
      while (optimizer.step(session) < STEPS && !optimizer.shouldStop(session)) {
        session.run(train);
        if (optimizer.step(session) == stopAt) {
          requestStop();
        }
      }
      long ended = optimizer.step(session);
      bench.worker.synchronize(session);
      return ended;
    }

    long fold(long stopAt) {
      try (Session session = new Session(bench.graph)) {
        return loop(session, stopAt);
      }
    }

    void requestStop() {
      if (bench.rank == 0) {
        optimizer.requestStop();
      }
    }
  }

  @ParameterizedTest
  @CsvSource({"1, false", "3, false", "2, true"})
  void aStopEndsWithItsSession(int size, boolean elastic) {
    List<Long> ends =
        alike(
            Jobs.run(
                size,
                builder -> elastic ? builder.minWorkers(1) : builder,
                bench -> {
                  Folds folds = new Folds(bench);
                  return List.of(
                      folds.fold(20),
                      folds.fold(-1),
                      folds.fold(8),
                      folds.fold(STEPS),
                      folds.fold(-1));
                }));
    assertThat(ends.get(0)).isBetween(20L, 25L);
    assertThat(ends.get(2)).isBetween(8L, 13L);
    assertThat(List.of(ends.get(1), ends.get(3), ends.get(4))).containsOnly((long) STEPS);
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void aRequestBetweenSessionsStopsTheNextAlone(int size) {
    List<Long> ends =
        alike(
            Jobs.run(
                size,
                bench -> {
                  Folds folds = new Folds(bench);
                  folds.requestStop();
                  long first = folds.fold(-1);
                  long second = folds.fold(-1);
                  CompletableFuture.runAsync(folds::requestStop).get(60, SECONDS);
                  return List.of(first, second, folds.fold(-1), folds.fold(-1));
                }));
    assertThat(List.of(ends.get(0), ends.get(2))).allMatch(end -> end <= 1);
    assertThat(List.of(ends.get(1), ends.get(3))).containsOnly((long) STEPS);
  }

  @Test
  void aSessionThatOneWorkerEvaluatesInChangesNothing() {
    List<Long> ends =
        alike(
            Jobs.run(
                2,
                bench -> {
                  Folds folds = new Folds(bench);
                  if (bench.rank == 0) {
                    try (Session evaluation = new Session(bench.graph)) {
                      assertThat(folds.optimizer.step(evaluation)).isZero();
                    }
                  }
                  return List.of(folds.fold(20), folds.fold(-1));
                }));
    assertThat(ends.get(0)).isBetween(20L, 25L);
    assertThat(ends.get(1)).isEqualTo(STEPS);
  }

  @Test
  void aWorkerThatSatASessionOutIsNotStoppedInTheNext() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Folds folds = new Folds(bench);
                  if (bench.rank == 0) {
                    folds.fold(20);
                  } else {
                    bench.worker.synchronize(bench.session());
                  }
                  return folds.fold(-1);
                }))
        .containsOnly((long) STEPS);
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void aStopOutlastsSynchronizeButNotARestore(int size) {
    assertThat(
            Jobs.run(
                size,
                bench -> {
                  Folds folds = new Folds(bench);
                  Checkpoints checkpoints = new Checkpoints(folds.optimizer, directory);
                  bench.steps(folds.train, 4);
                  checkpoints.save(bench.session());
                  long stopped = folds.loop(bench.session(), 20);
                  assertThat(folds.loop(bench.session(), -1)).isEqualTo(stopped).isLessThan(STEPS);
                  assertThat(checkpoints.restore(bench.session())).hasValue(4);
                  return folds.loop(bench.session(), -1);
                }))
        .containsOnly((long) STEPS);
  }

  private static <T> T alike(List<T> results) {
    assertThat(results).containsOnly(results.get(0));
    return results.get(0);
  }
}

package io.flotilla;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.function.IntFunction;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Which checkpoints are kept and restored, and what the user is told of the rest. */
class KeepingCheckpointsTest {
  @TempDir Path root;

  /** Has a shared weight x and a private one p. */
  private static final class Model {
    final Jobs.Bench bench;
    final Variable<TFloat32> x;
    final Variable<TFloat32> p;
    final Op train;
    final Checkpoints checkpoints;

    Model(Jobs.Bench bench, Path root, int keep) {
      this.bench = bench;
      x = bench.variable("x", 0);
      p = bench.variable("p", -5);
      bench.variable("mask", Float.NEGATIVE_INFINITY);
      LocalMomentum optimizer = bench.optimizer(Strategy.periodic(4)).keepPrivate(p).build();
      train = optimizer.minimize(bench.pull(x, p));
      checkpoints = new Checkpoints(optimizer, root, keep);
    }

    Session session() {
      return bench.session();
    }

    long restore() throws IOException {
      return checkpoints.restore(session()).orElse(0);
    }

    /** Resumes, saves after each five steps so many times, and returns the step restored. */
    long resume(int saves, boolean saving) throws IOException {
      long step = restore();
      for (int i = 0; i < saves; i++) {
        bench.steps(train, 5);
        if (saving) {
          checkpoints.save(session());
        }
      }
      return step;
    }
  }

  @Test
  void savesOfRankZeroAloneAreNamedOnceAndRestoredAndDoNotPileUp() throws IOException {
    assertThat(
            Together.logged(() -> Jobs.run(2, b -> new Model(b, root, 2).resume(6, b.rank == 0))))
        .containsOnlyOnce("has no parts of ranks [1]");
    assertThat(steps()).containsExactly(30L, 25L);
    assertThat(Jobs.run(2, bench -> new Model(bench, root, 2).restore())).containsOnly(30L);
  }

  @Test
  void separateDirectoriesAreNamedAndServeTheSameRanksOnly() {
    IntFunction<Path> own = rank -> root.resolve("host-" + rank);
    assertThat(
            Together.logged(
                () -> Jobs.run(2, b -> new Model(b, own.apply(b.rank), 2).resume(3, true))))
        .contains("do not share that directory");
    assertThat(Jobs.run(2, b -> new Model(b, own.apply(b.rank), 2).restore())).containsOnly(15L);
    assertThatThrownBy(() -> Jobs.run(3, b -> new Model(b, own.apply(b.rank), 2).restore()))
        .hasMessageContaining("see different checkpoints");
  }

  @Test
  void theLastCheckpointOfTheFullGroupOutlivesThoseWithoutAWorker() throws IOException {
    Jobs.run(2, bench -> new Model(bench, root, 1).resume(bench.rank == 1 ? 1 : 5, true));
    assertThat(steps()).containsExactly(25L, 5L);
  }

  @Test
  void aClockThatIsBehindLosesNothing() throws IOException {
    Jobs.alone(bench -> new Model(bench, root, 1).resume(1, true));
    Path receipt = Checkpoint.list(root).get(0).directory().resolve("rank-0.json");
    Files.writeString(
        receipt, Files.readString(receipt).replace("\"writtenMs\":", "\"writtenMs\":9"));
    Jobs.alone(bench -> new Model(bench, root, 1).resume(2, true));
    assertThat(steps()).containsExactly(15L);
  }

  @Test
  void partsThatNoRunEverFinishedAreUsedWithAWarningAndThenPruned() throws IOException {
    Jobs.run(2, bench -> new Model(bench, root, 3).resume(3, true));
    for (Checkpoint checkpoint : Checkpoint.list(root)) {
      Files.delete(checkpoint.directory().resolve("rank-1.json"));
    }
    assertThat(
            Together.logged(() ->
                assertThat(Jobs.run(2, b -> new Model(b, root, 3).resume(1, true)))
                    .containsOnly(15L)))
        .contains("No checkpoint is whole");
    assertThat(steps()).containsExactly(20L);
  }

  @Test
  void privateVariablesComeFromTheOwnPartOrStayWhenARankIsMissing() throws IOException {
    List<Float> saved =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, root, 1);
              model.resume(1, true);
              return bench.read(model.p)[0];
            });
    List<Float> restored =
        Jobs.run(
            3,
            bench -> {
              Model model = new Model(bench, root, 1);
              model.restore();
              return bench.read(model.p)[0];
            });
    assertThat(restored).containsExactly(saved.get(0), saved.get(1), -5f).doesNotHaveDuplicates();
  }

  @Test
  void aStateThatIsNotFiniteIsRefusedByName() throws IOException {
    Jobs.alone(bench -> {
      Model model = new Model(bench, root, 1);
      model.resume(1, true);
      bench.steps(bench.tf.assign(model.p, bench.tf.array(Float.POSITIVE_INFINITY)), 1);
      return assertThatThrownBy(() -> model.checkpoints.save(model.session()))
          .isInstanceOf(IOException.class)
          .hasMessageContaining("'p' at step 5");
    });
    assertThat(steps()).containsExactly(5L);
  }

  @Test
  void theBestIsKeptAndItOrAChosenOneCanBeRestoredAtOnce() throws IOException {
    Jobs.run(
        2,
        bench -> {
          Model model = new Model(bench, root, 2);
          assertThat(model.checkpoints.restoreBest(model.session())).isEmpty();
          Path last = null;
          float[] best = null;
          // The workers differ on which is best. Their mean is least at the second.
          for (double loss :
              bench.rank == 0 ? List.of(1., 2., 9., 9., 9.) : List.of(9., 2., 1., 9., 9.)) {
            bench.steps(model.train, 5);
            last = model.checkpoints.save(model.session(), loss);
            best = loss == 2 ? bench.read(model.x) : best;
          }
          assertThat(model.checkpoints.restoreBest(model.session())).hasValue(10);
          assertThat(bench.read(model.x)).isEqualTo(best);
          assertThat(model.checkpoints.restore(model.session(), last.getFileName())).isEqualTo(25);
          return assertThatThrownBy(
                  () -> model.checkpoints.restore(model.session(), Path.of("none")))
              .hasMessageContaining("none is not a finished checkpoint");
        });
    assertThat(steps()).containsExactly(25L, 20L, 10L);
  }

  @Test
  void whatIsSavedAfterAFailureCanBeRestored() {
    CountDownLatch bothHaveStarted = new CountDownLatch(2);
    Jobs.run(
        2,
        bench -> {
          Model model = new Model(bench, root, 1);
          bench.steps(model.train, 2);
          bothHaveStarted.countDown();
          assertThat(bothHaveStarted.await(60, SECONDS)).isTrue();
          if (bench.rank == 1) {
            bench.worker.fail(new IllegalStateException("a bad record"));
            return root;
          }
          assertThatThrownBy(() -> bench.steps(model.train, 2))
              .hasMessageContaining("a bad record");
          return model.checkpoints.save(model.session());
        });
    assertThat(Jobs.run(2, bench -> new Model(bench, root, 1).restore()))
        .allMatch(step -> step >= 2);
  }

  @Test
  void aLateSaveOfAWorkerThatDroppedOutDoesNotDisplaceTheOthers() throws IOException {
    CountDownLatch othersAreAhead = new CountDownLatch(1);
    Jobs.run(
        2,
        builder -> builder.minWorkers(1),
        bench -> {
          Model model = new Model(bench, root, 1);
          bench.steps(model.train, 2);
          if (bench.rank == 0) {
            bench.steps(model.train, 18);
            model.checkpoints.save(model.session());
            othersAreAhead.countDown();
            return root;
          }
          bench.worker.fail(new IllegalStateException("cut off"));
          assertThatThrownBy(() -> bench.steps(model.train, 2)).hasMessageContaining("cut off");
          assertThat(othersAreAhead.await(60, SECONDS)).isTrue();
          return model.checkpoints.save(model.session());
        });
    assertThat(steps()).startsWith(20L);
  }

  private List<Long> steps() throws IOException {
    return Checkpoint.list(root).stream()
        .map(checkpoint -> Iterables.get(checkpoint.receipts().values(), 0).step())
        .toList();
  }
}

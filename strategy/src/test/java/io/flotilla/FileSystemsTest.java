package io.flotilla;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.internal.storage.LocalCopy;
import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.storage.Storage;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.FileSystem;
import java.nio.file.FileSystems;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicInteger;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Operand;
import org.tensorflow.types.TFloat32;

/** Checkpoints and exports on other file systems than the local one. */
class FileSystemsTest {
  private final ObjectStore store = new ObjectStore();
  private final Path root = store.path("/run/checkpoints");

  @TempDir Path local;

  @Test
  void aJobResumesFromAnObjectStoreOrAZipFileAsIfItHadNotStopped() throws IOException {
    List<List<Float>> straight = Jobs.run(2, b -> new SavingJob(b, local, 2).train(20));
    float mean = (float) (((double) straight.get(0).get(0) + straight.get(1).get(0)) / 2);
    try (FileSystem zip =
        FileSystems.newFileSystem(local.resolve("a.zip"), Map.of("create", true))) {
      for (Path saves : List.of(root, zip.getPath("run"))) {
        Jobs.run(2, b -> new SavingJob(b, saves, 3).resume(12));
        assertThat(Jobs.run(2, b -> new SavingJob(b, saves, 3).resume(20))).isEqualTo(straight);
        assertThat(SavingJob.stepsIn(saves)).containsExactly(10L, 15L, 20L);
        Path model = saves.resolve("model");
        List<Float> exported = Jobs.alone(b -> resumeAndExport(new SavingJob(b, saves, 3), model));
        assertThat(SavingJob.weightsIn(model)).isEqualTo(exported).startsWith(mean);
        assertThat(SavedModels.repair(model)).isFalse();
      }
    }
  }

  @Test
  void theFormatIsThatOfALocalDirectory() throws IOException {
    List<Float> saved = Jobs.alone(bench -> new SavingJob(bench, root, 1).train(5));
    Storage.copyTree(root, local, any -> true);
    assertThat(Storage.list(SavingJob.newestIn(local)))
        .containsOnlyKeys("rank-0.data-00000-of-00001", "rank-0.index", "rank-0.json");
    assertThat(Jobs.<List<Float>>alone(b -> new SavingJob(b, local, 1).resume(0))).isEqualTo(saved);
  }

  /** From some request on the store hears nothing, just as if the worker had been killed there. */
  @Test
  void aSaveThatEndsAtAnyRequestLeavesTheBestAndTheLastWhole() {
    Jobs.alone(bench -> {
      SavingJob job = new SavingJob(bench, root, 1);
      job.train(1);
      job.checkpoints.save(bench.session(), 0.5);
      job.train(2);
      job.checkpoints.save(bench.session());
      Map<String, byte[]> before = Map.copyOf(store.objects);
      job.train(3);
      int cuts = 0;
      for (boolean cut = true; cut; cuts++) {
        store.objects.clear();
        store.objects.putAll(before);
        AtomicInteger left = new AtomicInteger(cuts);
        store.failing = request -> left.getAndDecrement() <= 0;
        try {
          job.checkpoints.save(bench.session());
          cut = false;
        } catch (IOException e) {
          assertThat(e).hasMessageContaining("the store is down");
        }
        store.failing = request -> false;
        assertThat(job.restore()).isBetween(cut ? 2L : 3L, 3L);
        assertThat(job.checkpoints.restoreBest(bench.session())).hasValue(1);
        job.train(4);
        job.checkpoints.save(bench.session());
        assertThat(SavingJob.stepsIn(root)).startsWith(1L).endsWith(4L).doesNotContain(2L);
        job.checkpoints.restoreBest(bench.session());
        job.train(3);
      }
      return assertThat(cuts).isGreaterThan(15);
    });
  }

  @Test
  void aFirstSaveWhoseReceiptIsCutShortIsUnfinishedAndNotDamaged() throws IOException {
    store.failing = request -> request.matches("PUT .*json");
    Jobs.alone(b -> assertThatIOException().isThrownBy(() -> new SavingJob(b, root, 1).train(5)));
    assertThat(Checkpoint.list(root))
        .extracting(Checkpoint::fault)
        .containsExactly(Checkpoint.UNFINISHED);
    store.failing = request -> false;
    Jobs.alone(bench -> new SavingJob(bench, root, 1).resume(10));
    assertThat(SavingJob.stepsIn(root)).containsExactly(10L);
  }

  @Test
  void anOutageFailsARestoreButDamageLeadsToTheCheckpointBefore() {
    Jobs.alone(bench -> {
      SavingJob job = new SavingJob(bench, root, 2);
      job.train(10);
      for (String outage : List.of("LIST .*", "GET .*10-.*json", "GET .*10-.*index")) {
        store.failing = request -> request.matches(outage);
        assertThatIOException().isThrownBy(job::restore).withMessageContaining("is down");
      }
      store.failing = request -> false;
      Path newest = SavingJob.newestIn(root);
      assertThat(job.checkpoints.restore(bench.session(), newest)).isEqualTo(10);
      assertThat(job.checkpoints.restore(bench.session(), Path.of(Storage.nameOf(newest))))
          .isEqualTo(10);
      String index = newest.resolve("rank-0.index").toString();
      store.objects.get(index)[0] ^= 1;
      assertThat(Together.logged(() -> assertThat(restoreQuietly(job)).isEqualTo(5)))
          .contains(index + " is missing or has changed");
      return 0;
    });
  }

  @Test
  void savesOfOneWorkerAloneAreRestoredByAll() {
    Jobs.run(
        2,
        bench -> {
          SavingJob job = new SavingJob(bench, root, 1);
          job.train(4);
          if (bench.rank == 0) {
            job.checkpoints.save(bench.session());
          }
          return assertThat(job.restore()).isEqualTo(4);
        });
  }

  @Test
  void anElasticJobDoesWithoutAPartWhoseReceiptADeathCutShort() throws IOException {
    store.failing = request -> request.matches("PUT .*rank-1.json");
    CountDownLatch torn = new CountDownLatch(1);
    Jobs.run(
        2,
        builder -> builder.minWorkers(1),
        bench -> {
          SavingJob job = new SavingJob(bench, root, 1);
          job.train(4);
          if (bench.rank == 1) {
            bench.worker.fail(catchThrowable(() -> job.train(5)));
            torn.countDown();
            return List.of();
          }
          assertThat(torn.await(60, SECONDS)).isTrue();
          return job.train(8);
        });
    assertThat(Checkpoint.list(root))
        .singleElement()
        .matches(saved -> saved.fault() == null && saved.receipts().size() == 1);
  }

  @Test
  void anExportThatIsCutShortDoesNotLoadAsAMixOfTwo() {
    Path model = store.path("/model");
    Jobs.alone(bench -> {
      SavingJob job = new SavingJob(bench, root, 1);
      job.export(model);
      job.train(2);
      store.failing = request -> request.matches("PUT .*variables.index");
      assertThatIOException().isThrownBy(() -> job.export(model));
      assertThat(Storage.list(model)).containsOnlyKeys("variables");
      store.failing = request -> false;
      return assertThat(job.export(model)).isEqualTo(SavingJob.weightsIn(model));
    });
  }

  @Test
  void aModelIsLoadedFromAStoreAndItsCopySavedThere() throws IOException {
    new PythonModel()
        .weight("x")
        .signature("serving_default", List.of(), f -> List.of(f.read("x")))
        .write(local);
    Files.writeString(Files.createDirectories(local.resolve("assets")).resolve("words"), "ant");
    Path original = store.path("/original");
    Path copy = store.path("/copy");
    Storage.copyTree(local, original, any -> true);
    List<Float> trained =
        Jobs.alone(bench -> {
          try (LocalCopy files = LocalCopy.of(original);
              Loaded model = new Loaded(files.path())) {
            LocalMomentum optimizer = model.optimizer(bench.worker).build();
            Operand<TFloat32> x =
                model.tf.readVariableOp(model.graph.outputOrThrow("x"), TFloat32.class);
            model.steps(optimizer.minimize(model.tf.nn.l2Loss(x)), 2);
            assertThatIllegalArgumentException()
                .isThrownBy(() ->
                    SavedModels.copyWithWeights(
                        optimizer, model.session, original, store.path("/original/")))
                .withMessageContaining("would overwrite");
            SavedModels.copyWithWeights(optimizer, model.session, original, copy);
            return model.list("x");
          }
        });
    assertThat(SavingJob.weightsIn(copy))
        .isEqualTo(trained)
        .isNotEqualTo(SavingJob.weightsIn(original));
    assertThat(store.objects.get("/copy/assets/words")).asString().isEqualTo("ant");
  }

  @Test
  void aUriIsNeverTakenForALocalPath() throws IOException {
    Jobs.alone(bench -> {
      SavingJob job = new SavingJob(bench, local, 1);
      for (Path uri :
          List.of(
              Path.of("hdfs://localhost/a"),
              Path.of("file:/a"),
              Path.of("jar:file:/a.zip!/b"),
              Path.of("s3://bucket").toAbsolutePath().resolve("a"))) {
        for (ThrowingCallable use :
            List.<ThrowingCallable>of(
                () -> new Checkpoints(job.optimizer, uri),
                () -> job.checkpoints.restore(bench.session(), uri),
                () -> job.export(uri),
                () -> SavedModels.copyWithWeights(job.optimizer, bench.session(), local, uri),
                () -> SavedModels.copyWithWeights(job.optimizer, bench.session(), uri, local),
                () -> SavedModels.repair(uri),
                () -> LocalCopy.of(uri))) {
          assertThatIllegalArgumentException()
              .isThrownBy(use)
              .withMessageContaining(uri + "' is a URI");
        }
      }
      return 0;
    });
    Path odd = Files.createDirectory(local.resolve("runs:")).resolve("12:30:00");
    assertThat(Locations.checked(odd)).isEqualTo(odd);
  }

  private static List<Float> resumeAndExport(SavingJob job, Path model) throws IOException {
    job.restore();
    return job.export(model);
  }

  private static long restoreQuietly(SavingJob job) {
    try {
      return job.restore();
    } catch (IOException e) {
      throw new AssertionError(e);
    }
  }
}

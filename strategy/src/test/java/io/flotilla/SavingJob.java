package io.flotilla;

import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.internal.storage.LocalCopy;
import io.flotilla.internal.storage.Storage;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.tensorflow.Signature;
import org.tensorflow.op.Op;

/** One worker of a job that saves and exports to some file system. */
final class SavingJob {
  final Jobs.Bench bench;
  final Wave wave;
  final LocalMomentum optimizer;
  final Checkpoints checkpoints;
  private final Op train;

  SavingJob(Jobs.Bench bench, Path root, int keep) {
    this.bench = bench;
    wave = new Wave(bench, 3);
    optimizer = bench.optimizer(Strategy.periodic(4)).build();
    train = optimizer.minimize(wave.loss);
    checkpoints = new Checkpoints(optimizer, root, keep);
  }

  /** Returns the step restored, or 0. */
  long restore() throws IOException {
    return checkpoints.restore(bench.session()).orElse(0);
  }

  /** Trains up to a step, with a save after each fifth, and returns the weights. */
  List<Float> train(long last) throws IOException {
    for (long step = optimizer.step(bench.session()) + 1; step <= last; step++) {
      wave.step(train, step);
      bench.worker.logMetric("step", step, (double) step);
      if (step % 5 == 0) {
        checkpoints.save(bench.session());
      }
    }
    return bench.list(wave.x);
  }

  List<Float> resume(long last) throws IOException {
    restore();
    return train(last);
  }

  /** Returns the weights that were exported. */
  List<Float> export(Path directory) throws IOException {
    Signature signature = Signature.builder().output("x", bench.tf.identity(wave.x)).build();
    SavedModels.export(optimizer, bench.session(), directory, signature);
    return bench.list(wave.x);
  }

  static List<Float> weightsIn(Path export) throws IOException {
    try (LocalCopy copy = LocalCopy.of(export);
        Loaded model = new Loaded(copy.path())) {
      return model.list("x");
    }
  }

  /** Returns the step of each entry of a directory of checkpoints, finished or not. */
  static List<Long> stepsIn(Path root) throws IOException {
    return Storage.list(root).keySet().stream()
        .map(name -> Long.valueOf(name.replaceFirst("step-(\\d+)-.*", "$1")))
        .toList();
  }

  static Path newestIn(Path root) throws IOException {
    return Checkpoint.list(root).get(0).directory();
  }
}

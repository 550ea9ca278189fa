package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import com.google.common.hash.Hashing;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.internal.checkpoint.Merger;
import io.flotilla.internal.checkpoint.Receipt;
import io.flotilla.internal.graph.Saver;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.tensorflow.Session;
import org.tensorflow.op.Ops;

/**
 * Checkpoints of a whole job, in TensorFlow's format, in a directory that all workers see.
 *
 * <p>Each worker saves its own state, with no communication. A checkpoint counts only once every
 * part is on disk, so a kill at any moment leaves the earlier ones whole.
 */
public final class Checkpoints {
  private static final Logger log = Loggers.of(Checkpoints.class);

  private final LocalOptimizer optimizer;
  private final Worker worker;
  private final Path root;
  private final int keep;
  private @Nullable Saver saver;

  /** Keeps the last three checkpoints. With several optimizers in the graph, any one will do. */
  public Checkpoints(LocalOptimizer optimizer, Path directory) {
    this(optimizer, directory, 3);
  }

  /** Keeps the last {@code keep} checkpoints. */
  public Checkpoints(LocalOptimizer optimizer, Path directory, int keep) {
    checkArgument(keep >= 1, "keep is %s, but must be at least 1", keep);
    this.optimizer = optimizer;
    this.keep = keep;
    worker = optimizer.worker();
    root = directory.toAbsolutePath();
  }

  /**
   * Saves every variable of the graph, and deletes old checkpoints. Every worker must call it at
   * the same step, which may be any step.
   *
   * @return the checkpoint's directory
   */
  public synchronized Path save(Session session) throws IOException {
    long step = optimizer.step(session);
    Path directory = Files.createDirectories(Checkpoint.directory(root, step, worker.run()));
    Path prefix = Checkpoint.prefix(directory, worker.rank());
    // Saving a step again, say after synchronize, must not leave the old part's receipt standing.
    for (int again = 1; Files.exists(Path.of(prefix + ".json")); again++) {
      directory =
          Files.createDirectories(
              Path.of(Checkpoint.directory(root, step, worker.run()) + Integer.toHexString(again)));
      prefix = Checkpoint.prefix(directory, worker.rank());
    }
    saver().run(session, saver().save(), prefix);
    Receipt.write(prefix, step, worker.size(), worker.ranksAtLastRound());
    prune();
    return directory;
  }

  /**
   * Restores the last checkpoint that is whole, and logs the name of each later one that is not.
   * Every worker must call it before its first step.
   *
   * <p>With as many workers as saved it, each gets its own state back and the run continues bit for
   * bit. With any other number, all get the average.
   *
   * @return the step restored, or nothing if no checkpoint was ever finished
   * @throws IOException if there are checkpoints, and every one is damaged
   */
  public synchronized OptionalLong restore(Session session) throws IOException {
    optimizer.checkSession(session);
    List<Checkpoint> all = Checkpoint.list(root);
    String seen =
        all.stream()
            .map(checkpoint -> checkpoint.directory().getFileName().toString())
            .collect(joining(" "));
    if (Set.copyOf(optimizer.allGather(Hashing.murmur3_128().hashString(seen, UTF_8).toString()))
            .size()
        > 1) {
      throw new IOException(
          "The workers see different checkpoints in "
              + root
              + ", which must be on a file system that they share");
    }
    List<String> damaged = new ArrayList<>();
    for (Checkpoint checkpoint : all) {
      boolean own = checkpoint.fits(worker.size());
      String found = checkpoint.damage(rank -> !own || rank == worker.rank()).orElse("");
      Optional<String> damage =
          optimizer.allGather(found).stream().filter(text -> !text.isEmpty()).findFirst();
      if (damage.isEmpty()) {
        load(session, checkpoint, own);
        return OptionalLong.of(optimizer.step(session));
      }
      log.warn("Skipping the checkpoint {}: {}", checkpoint.directory(), damage.get());
      if (!damage.get().equals(Checkpoint.UNFINISHED)) {
        damaged.add(damage.get());
      }
    }
    if (!damaged.isEmpty()) {
      throw new IOException(
          "Every checkpoint in " + root + " is damaged: " + String.join("; ", damaged));
    }
    return OptionalLong.empty();
  }

  private void load(Session session, Checkpoint checkpoint, boolean own) throws IOException {
    if (own) {
      saver()
          .run(
              session, saver().restore(), Checkpoint.prefix(checkpoint.directory(), worker.rank()));
      return;
    }
    Path scratch = Files.createTempDirectory("flotilla-average-");
    try {
      List<Path> parts =
          checkpoint.ranks().stream()
              .map(rank -> Checkpoint.prefix(checkpoint.directory(), rank))
              .toList();
      Merger.merge(parts, saver().variablesIn(session, parts.get(0)), scratch.resolve("average"));
      saver().run(session, saver().restore(), scratch.resolve("average"));
    } finally {
      delete(scratch);
    }
  }

  /**
   * Deletes all that is older than the last few whole checkpoints. Any worker may be doing so too.
   */
  private void prune() throws IOException {
    // The rename picks one worker to delete it, and a kill then leaves no half of a checkpoint.
    Path bin = root.resolve("deleting-by-rank-" + worker.rank());
    delete(bin);
    int whole = 0;
    for (Checkpoint checkpoint : Checkpoint.list(root)) {
      if (whole >= keep && checkpoint.directory().toFile().renameTo(bin.toFile())) {
        delete(bin);
      }
      whole += checkpoint.fault() == null ? 1 : 0;
    }
  }

  private static void delete(Path directory) throws IOException {
    if (Files.exists(directory)) {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }

  private Saver saver() {
    if (saver == null) {
      saver =
          Saver.build(optimizer.graph(), Ops.create(optimizer.graph()).withSubScope("checkpoints"));
    }
    return saver;
  }
}

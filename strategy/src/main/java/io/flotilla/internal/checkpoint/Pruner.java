package io.flotilla.internal.checkpoint;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;

/**
 * Deletes old checkpoints. It keeps the newest few that are complete, the newest that has every
 * rank of its job, and the one with the least loss. Any other worker may be pruning at the same
 * time.
 */
public final class Pruner {
  private final Path root;
  private final int keep;
  private final String run;
  private final Path bin;

  /** Prunes a directory on behalf of one worker of a run. */
  public Pruner(Path root, int keep, String run, int rank) {
    this.root = root;
    this.keep = keep;
    this.run = run;
    bin = root.resolve("deleting-by-rank-" + rank);
  }

  /** Deletes what is no longer needed. */
  public void prune() throws IOException {
    delete(bin);
    List<Checkpoint> all = Checkpoint.list(root);
    Optional<Checkpoint> full = all.stream().filter(Checkpoint::hasEveryRank).findFirst();
    Optional<Checkpoint> best =
        Checkpoint.bestFirst(all).stream().filter(Checkpoint::isComplete).findFirst();
    int newerComplete = 0;
    int newerUnusable = 0;
    for (Checkpoint checkpoint : all) {
      boolean needed;
      if (checkpoint.isComplete()) {
        needed =
            newerComplete++ < keep
                || full.equals(Optional.of(checkpoint))
                || best.equals(Optional.of(checkpoint));
      } else if (checkpoint.isOfRun(run)) {
        // Its other parts may be on their way. With no receipt yet, even its age is unknown.
        needed = newerComplete < keep || checkpoint.receipts().isEmpty();
      } else {
        needed = newerComplete == 0 && newerUnusable++ < keep;
      }
      // The rename picks one worker to delete it, and a kill then leaves no half of a checkpoint.
      if (!needed && checkpoint.directory().toFile().renameTo(bin.toFile())) {
        delete(bin);
      }
    }
  }

  static void delete(Path directory) throws IOException {
    if (Files.exists(directory)) {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }
}

package io.flotilla.internal.checkpoint;

import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.storage.Storage;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;

/**
 * Deletes old checkpoints. It keeps the newest few that are complete, the newest that has every
 * rank of its job, and the one with the least loss. Any other worker may be pruning at the same
 * time.
 */
public final class Pruner {
  private final Catalog catalog;
  private final int keep;
  private final String run;
  private final Path bin;

  /** Prunes a directory on behalf of one worker of a run. */
  public Pruner(Catalog catalog, int keep, String run, int rank) {
    this.catalog = catalog;
    this.keep = keep;
    this.run = run;
    bin = catalog.root().resolve("deleting-by-rank-" + rank);
  }

  /** Deletes what is no longer needed. */
  public void prune() throws IOException {
    if (Locations.isLocal(bin)) {
      Storage.delete(bin);
    }
    List<Checkpoint> all = catalog.list();
    Optional<Checkpoint> full = all.stream().filter(Checkpoint::hasEveryRank).findFirst();
    Optional<Checkpoint> best =
        Checkpoint.bestFirst(all).stream().filter(Checkpoint::isComplete).findFirst();
    int newerComplete = 0;
    int newerUnusable = 0;
    for (Checkpoint checkpoint : all) {
      boolean needed;
      if (checkpoint.isDeleted()) {
        needed = false;
      } else if (checkpoint.isComplete()) {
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
      if (!needed) {
        delete(checkpoint.directory());
      }
    }
  }

  /**
   * A rename makes it vanish at once, and in a remote store a tombstone does. So a kill leaves no
   * half of it.
   */
  private void delete(Path directory) throws IOException {
    if (Locations.isLocal(directory)) {
      if (directory.toFile().renameTo(bin.toFile())) {
        Storage.delete(bin);
      }
      return;
    }
    try {
      Storage.write(directory.resolve(Checkpoint.TOMBSTONE), new byte[0]);
    } catch (IOException e) {
      // Another worker may have removed the directory meanwhile.
      if (Storage.list(directory).isEmpty()) {
        return;
      }
      throw e;
    }
    for (Path file : Storage.list(directory).values()) {
      if (!Storage.nameOf(file).equals(Checkpoint.TOMBSTONE)) {
        Storage.delete(file);
      }
    }
    Storage.delete(directory);
  }
}

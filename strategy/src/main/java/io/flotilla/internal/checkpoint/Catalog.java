package io.flotilla.internal.checkpoint;

import io.flotilla.internal.storage.Locations;
import java.io.IOException;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * Lists one directory's checkpoints for a worker that saves there again and again. In a remote
 * store each receipt costs a request, so a checkpoint that has them all is read only once.
 */
public final class Catalog {
  private final Path root;
  private final Map<String, Checkpoint> finished = new HashMap<>();

  /** Starts with nothing known. */
  public Catalog(Path root) {
    this.root = root;
  }

  /**
   * Returns a time for a new receipt that sorts it after all others, even if the clock is behind.
   */
  public long nextTimeMs() throws IOException {
    return list().stream()
        .filter(checkpoint -> !checkpoint.receipts().isEmpty())
        .mapToLong(checkpoint -> checkpoint.writtenMs() + 1)
        .reduce(System.currentTimeMillis(), Math::max);
  }

  /** Returns a time that also keeps a new receipt behind those of its run that have later steps. */
  public long timeMsInRun(String run, long step) throws IOException {
    return list().stream()
        .filter(
            c -> c.isOfRun(run) && c.receipts().values().stream().anyMatch(r -> r.step() > step))
        .mapToLong(checkpoint -> checkpoint.writtenMs() - 1)
        .reduce(nextTimeMs(), Math::min);
  }

  Path root() {
    return root;
  }

  /** Returns the last written first, and also those that are being deleted. */
  synchronized List<Checkpoint> list() throws IOException {
    List<Checkpoint> all = Checkpoint.list(root, finished);
    finished.clear();
    if (!Locations.isLocal(root)) {
      all.stream()
          .filter(checkpoint -> checkpoint.fits(checkpoint.receipts().size()))
          .filter(Checkpoint::isComplete)
          .forEach(checkpoint -> finished.put(checkpoint.name(), checkpoint));
    }
    return all;
  }
}

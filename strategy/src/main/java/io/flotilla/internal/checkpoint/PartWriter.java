package io.flotilla.internal.checkpoint;

import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.storage.Storage;
import io.flotilla.transport.internal.group.Scratch;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Consumer;

/** Writes one worker's part of a checkpoint, by way of a local copy if TensorFlow needs one. */
public final class PartWriter {
  private static final List<String> SUFFIXES = List.of(".index", ".data-00000-of-00001");

  private PartWriter() {}

  /**
   * Returns the checksums of the part's files by name, once those are safely stored.
   *
   * @param save has TensorFlow write to a local prefix
   */
  public static Map<String, Long> write(Path directory, int rank, Consumer<Path> save)
      throws IOException {
    if (Locations.isLocal(directory)) {
      return write(directory, directory, rank, save);
    }
    try (Scratch scratch = new Scratch()) {
      return write(scratch.resolve("part"), directory, rank, save);
    }
  }

  private static Map<String, Long> write(Path local, Path directory, int rank, Consumer<Path> save)
      throws IOException {
    Path prefix = Checkpoint.prefix(local, rank);
    save.accept(prefix);
    Map<String, Long> checksums = new TreeMap<>();
    for (String suffix : SUFFIXES) {
      Path file = Path.of(prefix + suffix);
      String name = Storage.nameOf(file);
      checksums.put(name, Receipt.checksum(file));
      if (Locations.isLocal(directory)) {
        Storage.force(file);
      } else {
        Storage.copy(file, directory.resolve(name));
      }
    }
    return checksums;
  }
}

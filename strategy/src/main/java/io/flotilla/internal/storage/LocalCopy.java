package io.flotilla.internal.storage;

import io.flotilla.transport.internal.group.Scratch;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/**
 * A directory in a place where TensorFlow can read it: where it is, or else in a temporary copy.
 */
public final class LocalCopy implements Closeable {
  private final Path path;
  private final @Nullable Scratch scratch;

  private LocalCopy(Path path, @Nullable Scratch scratch) {
    this.path = path;
    this.scratch = scratch;
  }

  /**
   * Downloads a directory, unless it is local.
   *
   * @throws IllegalArgumentException if it is a URI that was taken for a local path
   */
  public static LocalCopy of(Path directory) throws IOException {
    if (Locations.isLocal(directory)) {
      return new LocalCopy(Locations.checked(directory), null);
    } else if (Storage.list(directory).isEmpty()) {
      throw new NoSuchFileException(
          directory.toUri().toString(), null, "there is no such directory");
    }
    Scratch scratch = new Scratch();
    try {
      Path copy = scratch.resolve("copy");
      Storage.copyTree(directory, copy, any -> true);
      return new LocalCopy(copy, scratch);
    } catch (IOException | RuntimeException e) {
      scratch.close();
      throw e;
    }
  }

  /** Returns the local directory. */
  public Path path() {
    return path;
  }

  /** Deletes the copy, if there is one. */
  @Override
  public void close() {
    if (scratch != null) {
      scratch.close();
    }
  }
}

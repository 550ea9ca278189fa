package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;

/** Lends the optimizers a temporary directory. If a kill leaves it, the next worker deletes it. */
public final class Scratch implements Closeable {
  private final ScratchDirectory directory;

  /** Makes one under {@code java.io.tmpdir}. */
  public Scratch() throws IOException {
    directory = ScratchDirectory.create(Path.of(System.getProperty("java.io.tmpdir")));
  }

  /** Returns the path of a file or directory in it. */
  public Path resolve(String name) {
    return directory.path().resolve(name);
  }

  @Override
  public void close() {
    directory.close();
  }
}

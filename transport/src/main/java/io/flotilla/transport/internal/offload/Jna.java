package io.flotilla.transport.internal.offload;

import com.sun.jna.Native;
import java.io.IOException;

/** Tries JNA, through which Flotilla calls TensorFlow's C API and sets the options of sockets. */
public final class Jna {
  private Jna() {}

  /** Throws, with the remedy, if its native library does not load. */
  public static void check() throws IOException {
    try {
      Native.getNativeSize(long.class);
    } catch (LinkageError e) {
      throw new IOException(
          ("its library does not load (%s), so training would fail. It is unpacked into a cache or"
                  + " the temporary directory, which must be writable and not mounted noexec. Name"
                  + " such a directory by java -Djna.tmpdir=DIR")
              .formatted(e.getMessage()),
          e);
    }
  }
}

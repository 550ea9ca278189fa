package io.flotilla.ops.internal.capi;

import com.sun.jna.Platform;
import java.util.Collection;

/** Names the library that has TensorFlow's registry of ops. */
final class LibraryName {
  private LibraryName() {}

  /**
   * Picks it from the paths that JavaCPP has loaded. If another class loader has loaded it first it
   * is not among those, and the system finds it by its name alone.
   */
  static String among(Collection<String> loaded, int system) {
    String name =
        switch (system) {
          case Platform.WINDOWS -> "tensorflow.dll";
          case Platform.MAC -> "libtensorflow_framework.2.dylib";
          default -> "libtensorflow_framework.so.2";
        };
    return loaded.stream()
        .filter(path -> path.replaceFirst(".*[/\\\\]", "").equalsIgnoreCase(name))
        .findFirst()
        .orElse(name);
  }
}

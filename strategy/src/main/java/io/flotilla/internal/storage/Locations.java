package io.flotilla.internal.storage;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.CharMatcher;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.nio.file.FileSystems;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.regex.Pattern;

/** Says where a path that the user has given leads. */
public final class Locations {
  /** A single letter is a drive, and no scheme. */
  private static final Pattern SCHEME = Pattern.compile("[a-zA-Z][a-zA-Z0-9+.:-]+:");

  private Locations() {}

  /** Returns whether a path is on the default file system, the only one that TensorFlow sees. */
  public static boolean isLocal(Path path) {
    return path.getFileSystem().equals(FileSystems.getDefault());
  }

  /**
   * Returns a path, unless it is what {@code Path.of("s3://bucket/key")} makes of a URI: a local
   * directory named {@code s3:}. That name may follow others, as after {@code toAbsolutePath}. It
   * is then let pass if there is such a directory.
   *
   * @throws IllegalArgumentException if it is a URI
   */
  @CanIgnoreReturnValue
  public static Path checked(Path path) {
    if (isLocal(path)) {
      for (Path part = path; part != null; part = part.getParent()) {
        String name = String.valueOf(part.getFileName());
        checkArgument(
            !SCHEME.matcher(name).matches()
                || (part.getParent() != null && Files.isDirectory(part)),
            "'%s' is a URI that was taken for a local path, and would lead to a directory named"
                + " '%s' on this host. Checkpoints and models take Path.of(URI.create(...)), with"
                + " that file system's java.nio.file provider on the class path. All else needs a"
                + " local or mounted directory",
            path,
            name);
      }
    }
    return path;
  }

  /** Returns whether two paths lead to one file or directory. The second need not exist. */
  public static boolean isSame(Path one, Path other) throws IOException {
    return (isLocal(one) && isLocal(other))
        ? (Files.exists(other) && Files.isSameFile(one, other))
        : addressOf(one).equals(addressOf(other));
  }

  private static String addressOf(Path path) {
    return CharMatcher.is('/').trimTrailingFrom(path.normalize().toUri().toString());
  }
}

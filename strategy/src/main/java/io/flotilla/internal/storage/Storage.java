package io.flotilla.internal.storage;

import static io.flotilla.internal.storage.Locations.isLocal;

import com.google.common.base.CharMatcher;
import com.google.common.collect.Maps;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.channels.FileChannel;
import java.nio.file.DirectoryNotEmptyException;
import java.nio.file.DirectoryStream;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.NoSuchFileException;
import java.nio.file.NotDirectoryException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.Predicate;

/**
 * File operations that ask of a file system only what an object store has: to list, and to read,
 * write and delete whole files.
 *
 * <p>What is there is learnt by listing. {@code Files.exists} and {@code Files.isDirectory} answer
 * no when the store cannot be reached, and for a directory that is only a prefix.
 */
public final class Storage {
  private static final int BUFFER_BYTES = 1 << 20;

  private interface Request<T> {
    T send() throws IOException;
  }

  private record Copy(Path file, Path directory) {}

  private Storage() {}

  /** Returns a path's last name, without the slash that ends a directory's in an object store. */
  public static String nameOf(Path path) {
    return CharMatcher.is('/').trimTrailingFrom(String.valueOf(path.getFileName()));
  }

  /** Returns a directory's entries by name. One that does not exist has none. */
  public static SortedMap<String, Path> list(Path directory) throws IOException {
    try {
      return ask(
          directory,
          () -> {
            SortedMap<String, Path> entries = new TreeMap<>();
            try (DirectoryStream<Path> stream = Files.newDirectoryStream(directory)) {
              stream.forEach(entry -> entries.put(nameOf(entry), entry));
            }
            return entries;
          });
    } catch (NoSuchFileException | NotDirectoryException e) {
      // Some providers throw the second for one that does not exist.
      if (Files.isRegularFile(directory)) {
        throw e;
      }
      return new TreeMap<>();
    }
  }

  /** Makes a directory and its parents, where the file system has such things. */
  public static void createDirectories(Path directory) throws IOException {
    ask(directory, () -> Files.createDirectories(directory));
  }

  /** Returns all of a file. */
  public static byte[] read(Path file) throws IOException {
    return ask(file, () -> Files.readAllBytes(file));
  }

  /** Returns when a file was last written. */
  public static long modifiedMs(Path file) throws IOException {
    return ask(file, () -> Files.getLastModifiedTime(file).toMillis());
  }

  /**
   * Creates or replaces a file. Locally that is one atomic step. Elsewhere it is written in place,
   * which is atomic in an object store, and may otherwise be cut short by a kill.
   */
  public static void write(Path file, byte[] bytes) throws IOException {
    if (isLocal(file)) {
      Path unfinished = Files.write(Path.of(file + ".new"), bytes);
      force(unfinished);
      Files.move(unfinished, file, StandardCopyOption.ATOMIC_MOVE);
    } else {
      ask(file, () -> Files.write(file, bytes));
    }
  }

  /** Waits until a local file is on its disk. */
  public static void force(Path file) throws IOException {
    try (FileChannel channel = FileChannel.open(file, StandardOpenOption.WRITE)) {
      channel.force(true);
    }
  }

  /** Copies a file's bytes alone, so the copy of one that is read-only can be replaced. */
  public static void copy(Path from, Path to) throws IOException {
    ask(
        isLocal(from) ? to : from,
        () -> {
          try (InputStream in = Files.newInputStream(from);
              OutputStream out = Files.newOutputStream(to)) {
            byte[] buffer = new byte[BUFFER_BYTES];
            for (int count = in.read(buffer); count >= 0; count = in.read(buffer)) {
              out.write(buffer, 0, count);
            }
          }
          return to;
        });
  }

  /** Copies those entries of a directory whose names are wanted, with all that is in them. */
  public static void copyTree(Path from, Path to, Predicate<String> wanted) throws IOException {
    copyInto(Maps.filterKeys(list(from), wanted::test).values(), to);
  }

  /** Copies local or listed files and directories into a directory, which may be among them. */
  public static void copyInto(Collection<Path> entries, Path directory) throws IOException {
    for (Copy next : plan(entries, directory)) {
      createDirectories(next.directory);
      copy(next.file, next.directory.resolve(nameOf(next.file)));
    }
  }

  /** A broken link is left out. */
  private static List<Copy> plan(Collection<Path> entries, Path directory) throws IOException {
    List<Copy> copies = new ArrayList<>();
    for (Path entry : entries) {
      if (Files.isDirectory(entry)) {
        copies.addAll(plan(list(entry).values(), directory.resolve(nameOf(entry))));
      } else if (!isLocal(entry) || Files.isRegularFile(entry)) {
        copies.add(new Copy(entry, directory));
      }
    }
    return copies;
  }

  /**
   * Deletes a local or a listed file, or a directory with all that is in it. Another worker may be
   * doing the same, and whichever is last to empty the directory removes it.
   */
  public static void delete(Path entry) throws IOException {
    if (Files.isDirectory(entry, LinkOption.NOFOLLOW_LINKS)) {
      for (Path child : list(entry).values()) {
        delete(child);
      }
    }
    try {
      ask(entry, () -> Files.deleteIfExists(entry));
    } catch (DirectoryNotEmptyException inUse) {
      // It is left to the worker that has just written there.
    }
  }

  /** Providers throw exceptions of their own, even unchecked ones, which need not name the path. */
  @CanIgnoreReturnValue
  private static <T> T ask(Path path, Request<T> request) throws IOException {
    try {
      return request.send();
    } catch (IOException | RuntimeException e) {
      if (e.getCause() instanceof FileSystemException cause && e instanceof RuntimeException) {
        throw cause;
      } else if (e instanceof FileSystemException || isLocal(path)) {
        throw e;
      }
      throw new IOException("A request for " + path.toUri() + " failed: " + e, e);
    }
  }
}

package io.flotilla.transport.internal.util;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import java.io.Closeable;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.List;
import org.agrona.CloseHelper;
import org.slf4j.Logger;

/**
 * A directory for one worker's memory-mapped files, readable by its user alone.
 *
 * <p>Its owner holds a file lock, which the kernel drops however the process ends. That is how the
 * directories of killed workers are told from those in use, even across containers.
 */
public final class ScratchDirectory implements Closeable {
  /** Where Linux keeps shared memory. */
  public static final Path SHARED_MEMORY = Path.of("/dev/shm");

  /** The free space below which shared memory is left to others, if there is another place. */
  public static final long ROOM_NEEDED = 256L << 20;

  private static final Logger log = Logs.of(ScratchDirectory.class);
  private static final String PREFIX = "flotilla-worker-";
  private static final String OWN_PREFIX =
      PREFIX + ProcessHandle.current().pid() + "-" + Long.toHexString(System.nanoTime()) + "-";
  private static final long LEAST_ROOM = 16L << 20;
  private static final String LOCK = "owner.lock";

  private final Path path;
  private final FileChannel lock;

  private ScratchDirectory(Path path) throws IOException {
    this.path = path;
    // The file is locked before it gets its name, so that no sweep mistakes it for a dead worker's.
    Path unnamed = Files.createFile(path.resolve("new.lock"));
    lock = FileChannel.open(unnamed, StandardOpenOption.WRITE);
    lock.lock();
    Files.move(unnamed, path.resolve(LOCK));
  }

  /**
   * Creates one in shared memory. If that is small, it takes the temporary directory if that has
   * more room.
   */
  public static ScratchDirectory create(Path sharedMemory) throws IOException {
    sweep(sharedMemory);
    Path root = rootFor(sharedMemory);
    if (!root.equals(sharedMemory)) {
      log.info(
          "{} has under {} MB free, so buffers go to {}. A larger one (docker run --shm-size=1g)"
              + " spares the disk.",
          sharedMemory,
          ROOM_NEEDED >> 20,
          root);
    }
    // Where the file system has POSIX permissions, this gives the owner alone access.
    return new ScratchDirectory(Files.createTempDirectory(root, OWN_PREFIX));
  }

  /** Returns the directory in which {@link #create} makes one. */
  public static Path rootFor(Path sharedMemory) throws IOException {
    long shared = room(sharedMemory);
    Path root = shared >= ROOM_NEEDED || shared >= room(temporary()) ? sharedMemory : temporary();
    if (room(root) < LEAST_ROOM) {
      throw new IOException(
          ("there is no space for buffers: neither %s nor %s can take %d MB. Try docker run"
                  + " --shm-size=1g, or name a directory by FLOTILLA_TRANSPORT_OPTIONS=shm-dir=DIR")
              .formatted(sharedMemory, temporary(), LEAST_ROOM >> 20));
    }
    return root;
  }

  /** Returns how many bytes can be written in a directory. */
  public static long room(Path directory) throws IOException {
    return Files.isWritable(directory) ? Files.getFileStore(directory).getUsableSpace() : 0;
  }

  /** Deletes the directories that this user's dead workers left, and returns how many. */
  public static int sweep(Path sharedMemory) {
    int swept = 0;
    for (Path root : List.of(sharedMemory, temporary())) {
      try (DirectoryStream<Path> found = Files.newDirectoryStream(root, PREFIX + "*")) {
        for (Path directory : found) {
          // Closing a second channel to a file of our own would drop our lock on it.
          if (!directory.getFileName().toString().startsWith(OWN_PREFIX) && abandoned(directory)) {
            delete(directory);
            swept++;
          }
        }
      } catch (IOException e) {
        log.debug("Cannot list {}", root, e);
      }
    }
    return swept;
  }

  /** Returns where it is. */
  public Path path() {
    return path;
  }

  @Override
  public void close() {
    delete(path);
    CloseHelper.quietClose(lock);
  }

  /** Returns the JVM's temporary directory. */
  public static Path temporary() {
    return Path.of(System.getProperty("java.io.tmpdir"));
  }

  private static boolean abandoned(Path directory) {
    // Anyone may write here, so a link must not be followed, nor a pipe opened.
    if (!Files.isDirectory(directory, LinkOption.NOFOLLOW_LINKS)) {
      return false;
    } else if (!Files.isRegularFile(directory.resolve(LOCK), LinkOption.NOFOLLOW_LINKS)) {
      long ageMs = System.currentTimeMillis() - directory.toFile().lastModified();
      return ageMs > Duration.ofMinutes(1).toMillis(); // Its owner was killed while making it.
    }
    try (FileChannel file = FileChannel.open(directory.resolve(LOCK), StandardOpenOption.WRITE)) {
      return file.tryLock() != null;
    } catch (IOException | OverlappingFileLockException notOurs) {
      return false;
    }
  }

  private static void delete(Path directory) {
    try {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    } catch (IOException e) {
      log.debug("Cannot delete all of {}", directory, e);
    }
  }
}

package io.flotilla.transport.internal.memory;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.net.HostIdentity;
import io.flotilla.transport.internal.net.LinkDescriber;
import io.flotilla.transport.internal.net.LocalPaths;
import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.MappedByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.BasicFileAttributes;
import java.util.Optional;
import org.agrona.CloseHelper;
import org.agrona.IoUtil;
import org.jspecify.annotations.Nullable;

/**
 * Links workers of one host through mapped files, and leaves the rest to another transport.
 *
 * <p>Each link is a file that only its two ends map, so no worker depends on a third. The receiver
 * unlinks it once mapped, and the kernel frees it when both are gone. Windows neither renames nor
 * deletes a mapped file, so it is renamed first, and there it is deleted by the last to unmap it.
 */
public final class SharedMemoryTransport implements Transport, LinkDescriber, LocalPaths {
  private static final Splitter PARTS = Splitter.on('\n').limit(3);

  private final Transport remote;
  private final Path directory;
  private final String host;

  /**
   * Takes over the other transport, which must keep the directory until it is closed.
   *
   * @param hostIdentity what {@link HostIdentity} says of this worker
   */
  public SharedMemoryTransport(Transport remote, Path directory, String hostIdentity)
      throws IOException {
    this.remote = remote;
    this.directory = directory;
    Path root = requireNonNull(directory.getParent());
    // Containers may share a network and not their files.
    host =
        String.join(
            " ",
            hostIdentity,
            Files.getOwner(directory).getName(),
            root.toString(),
            String.valueOf(Files.readAttributes(root, BasicFileAttributes.class).fileKey()));
  }

  @Override
  public String address() {
    return String.join("\n", host, directory.toString(), remote.address());
  }

  @Override
  public Outbox openOutbox(long linkId, String peerAddress) throws IOException {
    if (!sharesMemoryWith(peerAddress)) {
      return remote.openOutbox(linkId, remotePart(peerAddress));
    }
    Path unfinished = directory.resolve(linkId + ".new");
    Path finished = directory.resolve(linkId + ".link");
    try {
      // Writing the zeros makes a full file system an exception now, not a crash later.
      Files.write(unfinished, new byte[MessageRing.LENGTH]);
      try (FileChannel file = open(unfinished)) {
        Files.move(unfinished, finished);
        return map(file, () -> deleteLeftovers(finished));
      }
    } catch (IOException e) {
      throw new UncheckedIOException("cannot make a buffer in " + directory + ": " + e, e);
    }
  }

  @Override
  public Inbox openInbox(long linkId, String peerAddress) throws IOException {
    return sharesMemoryWith(peerAddress)
        ? new AwaitedInbox(Path.of(PARTS.splitToList(peerAddress).get(1), linkId + ".link"))
        : remote.openInbox(linkId, remotePart(peerAddress));
  }

  @Override
  public Optional<String> describeLinkTo(String peerAddress) {
    if (sharesMemoryWith(peerAddress)) {
      return Optional.of("shared memory");
    }
    return remote instanceof LinkDescriber links
        ? links.describeLinkTo(remotePart(peerAddress))
        : Optional.empty();
  }

  @Override
  public Optional<String> udpPortOf(String address) {
    return remote instanceof LinkDescriber links
        ? links.udpPortOf(remotePart(address))
        : Optional.empty();
  }

  @Override
  public boolean staysOnMachine(String peerAddress) {
    return sharesMemoryWith(peerAddress)
        || (remote instanceof LocalPaths paths && paths.staysOnMachine(remotePart(peerAddress)));
  }

  @Override
  public boolean sharesMemoryWith(String peerAddress) {
    return PARTS.splitToList(peerAddress).get(0).equals(host);
  }

  @Override
  public boolean work() {
    return remote.work();
  }

  @Override
  public long retransmits() {
    return remote.retransmits();
  }

  @Override
  public void close() {
    remote.close();
  }

  /** Returns a worker's address on the other transport. */
  private static String remotePart(String address) {
    return PARTS.splitToList(address).get(2);
  }

  /** A receiver that has died may never have unlinked our file, and has left its own directory. */
  private void deleteLeftovers(Path link) {
    tryToDelete(link);
    ScratchDirectory.sweep(requireNonNull(directory.getParent()));
  }

  private static void tryToDelete(Path link) {
    CloseHelper.quietClose(() -> Files.deleteIfExists(link));
  }

  private static FileChannel open(Path link) throws IOException {
    return FileChannel.open(link, StandardOpenOption.READ, StandardOpenOption.WRITE);
  }

  private static MessageRing map(FileChannel file, Runnable afterClose) throws IOException {
    MappedByteBuffer mapped = file.map(FileChannel.MapMode.READ_WRITE, 0, MessageRing.LENGTH);
    return new MessageRing(
        mapped,
        () -> {
          IoUtil.unmap(mapped);
          afterClose.run();
        });
  }

  /** An inbox whose file appears when the sender opens its end. */
  private static final class AwaitedInbox implements Inbox {
    private final Path file;
    private @Nullable MessageRing ring;

    AwaitedInbox(Path file) {
      this.file = file;
    }

    @Override
    public @Nullable ByteBuffer poll() throws IOException {
      if (ring == null) {
        if (!Files.exists(file)) {
          return null;
        }
        try (FileChannel opened = open(file)) {
          ring = map(opened, () -> tryToDelete(file));
        }
        tryToDelete(file);
      }
      return ring.poll();
    }

    @Override
    public void release() {
      requireNonNull(ring).release();
    }

    @Override
    public void close() {
      CloseHelper.quietClose(ring);
    }
  }
}

package io.flotilla.transport.internal.aeron;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableSet;
import com.google.common.primitives.Ints;
import io.aeron.driver.Configuration;
import io.aeron.logbuffer.FrameDescriptor;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import org.agrona.BitUtil;
import org.agrona.SystemUtil;

/**
 * The sizes of Aeron's buffers: the user's options, held to what the kernel grants.
 *
 * @param window how many bytes a sender may have in flight towards this worker
 * @param mtu the user's datagram size, in place of probing
 */
record Tuning(
    Optional<String> externalDriver,
    Path sharedMemory,
    int termLength,
    int window,
    int receiveBuffer,
    int sendBuffer,
    OptionalInt mtu) {

  static final ImmutableSet<String> OPTIONS =
      ImmutableSet.of(
          "driver-dir", "shm-dir", "term-length", "rcv-wnd", "so-rcvbuf", "so-sndbuf", "mtu");

  private static final int SOCKET_BUFFER = 4 << 20;
  private static final int TERM_LENGTH = 2 << 20;

  static Tuning of(Map<String, String> options) throws IOException {
    int term = size(options, "term-length", 64 << 10).orElse(TERM_LENGTH);
    checkArgument(
        BitUtil.isPowerOfTwo(term), "The transport option term-length must be a power of two");
    int receiveBuffer =
        Sockets.grantedReceiveBuffer(size(options, "so-rcvbuf", 8 << 10).orElse(SOCKET_BUFFER));
    int window = size(options, "rcv-wnd", 4 << 10).orElse(term / 2);
    return new Tuning(
        Optional.ofNullable(options.get("driver-dir")),
        Path.of(options.getOrDefault("shm-dir", ScratchDirectory.SHARED_MEMORY.toString())),
        term,
        // A window larger than the socket's buffer turns into loss.
        Ints.min(window, term / 2, receiveBuffer),
        receiveBuffer,
        Sockets.grantedSendBuffer(size(options, "so-sndbuf", 8 << 10).orElse(SOCKET_BUFFER)),
        size(options, "mtu", 512));
  }

  /** Returns the largest datagram that the path, our buffers and the peer's window all allow. */
  int datagram(int path, int peerWindow) {
    int largest =
        Ints.min(
            path, Configuration.MAX_UDP_PAYLOAD_LENGTH, termLength / 8, sendBuffer, peerWindow / 3);
    return largest & -FrameDescriptor.FRAME_ALIGNMENT;
  }

  private static OptionalInt size(Map<String, String> options, String key, int min) {
    String text = options.get(key);
    if (text == null) {
      return OptionalInt.empty();
    }
    try {
      long size = SystemUtil.parseSize(key, text);
      checkArgument(size >= min && size <= 1 << 30);
      return OptionalInt.of((int) size);
    } catch (RuntimeException e) {
      throw new IllegalArgumentException(
          "The transport option %s is '%s', but must be a size from %d to 1g, such as 64k"
              .formatted(key, text, min),
          e);
    }
  }
}

package io.flotilla.transport.internal.aeron;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableSet;
import com.google.common.math.LongMath;
import com.google.common.primitives.Ints;
import com.google.common.primitives.Longs;
import io.aeron.driver.Configuration;
import io.aeron.logbuffer.FrameDescriptor;
import io.aeron.logbuffer.LogBufferDescriptor;
import io.flotilla.transport.internal.net.PathProbe;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.offload.UdpOffload;
import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import org.agrona.BitUtil;
import org.agrona.SystemUtil;

/**
 * The sizes of Aeron's buffers: the user's options, held to what the kernel grants, and otherwise
 * what a path needs.
 *
 * @param termLength the user's, in place of one that fits the round trip
 * @param mostWindow the user's limit on the bytes that a sender may be ahead of this worker
 * @param mtu the user's datagram size, in place of probing
 */
record Tuning(
    Optional<String> externalDriver,
    Path sharedMemory,
    OptionalInt termLength,
    int mostWindow,
    int receiveBuffer,
    int sendBuffer,
    OptionalInt mtu,
    boolean offload) {

  static final ImmutableSet<String> OPTIONS =
      ImmutableSet.of(
          "driver-dir",
          "shm-dir",
          "term-length",
          "rcv-wnd",
          "so-rcvbuf",
          "so-sndbuf",
          "mtu",
          "offload");

  private static final int SOCKET_BUFFER = 4 << 20;

  /** The term of a stream that is not acknowledged, whose window cannot follow the path. */
  private static final int FIXED_TERM = 2 << 20;

  /** A term must hold eight batches. A longer one than the path needs only misses the cache. */
  private static final int SHORTEST_TERM = 512 << 10;

  private static final int LONGEST_TERM = 32 << 20;

  /** A window is made long enough for 10 Gbit/s, which is about what one core can move. */
  private static final double FASTEST_BYTES_PER_NS = 1.25;

  /** One log takes no more than this part of the free space, since a worker may need many. */
  private static final int LOGS_IN_FREE_SPACE = 16;

  /** With so much free space, no term is shortened to fit. */
  static final long AMPLE_SPACE =
      (long) LOGS_IN_FREE_SPACE * LogBufferDescriptor.PARTITION_COUNT * LONGEST_TERM;

  static Tuning of(Map<String, String> options) throws IOException {
    OptionalInt term = size(options, "term-length", 64 << 10);
    checkArgument(
        term.stream().allMatch(BitUtil::isPowerOfTwo),
        "The transport option term-length must be a power of two");
    String offload = options.getOrDefault("offload", "true");
    checkArgument(
        offload.matches("(?i)true|false"),
        "The transport option offload is '%s', but must be true or false",
        offload);
    return new Tuning(
        Optional.ofNullable(options.get("driver-dir")),
        Path.of(options.getOrDefault("shm-dir", ScratchDirectory.SHARED_MEMORY.toString())),
        term,
        size(options, "rcv-wnd", 4 << 10).orElse(Integer.MAX_VALUE),
        Sockets.grantedReceiveBuffer(size(options, "so-rcvbuf", 8 << 10).orElse(SOCKET_BUFFER)),
        Sockets.grantedSendBuffer(size(options, "so-sndbuf", 8 << 10).orElse(SOCKET_BUFFER)),
        size(options, "mtu", 512),
        Boolean.parseBoolean(offload));
  }

  boolean embedded() {
    return externalDriver.isEmpty();
  }

  /** Returns the window for a sender that does not pace itself. More would overflow the socket. */
  int fixedWindow() {
    return Ints.min(mostWindow, termLength.orElse(FIXED_TERM) / 2, receiveBuffer);
  }

  /** Returns the longest term that a path may be given, with so many bytes free for logs. */
  int longestTerm(long freeSpace) {
    long fits = freeSpace / LOGS_IN_FREE_SPACE / LogBufferDescriptor.PARTITION_COUNT;
    return termLength.orElse(
        Integer.highestOneBit((int) Longs.constrainToRange(fits, FIXED_TERM, LONGEST_TERM)));
  }

  /** Settles the sizes for a path to a peer, with so many bytes free for logs. */
  Route route(PathProbe.Result path, PeerAddress peer, long freeSpace) {
    boolean acknowledged = embedded() && peer.embedded();
    // Aeron's window is half a term. It must hold the path's bytes, and a few batches at its ends.
    long needed = 2 * (long) (path.roundTripNs() * FASTEST_BYTES_PER_NS) + SHORTEST_TERM;
    long fitting = acknowledged ? LongMath.ceilingPowerOfTwo(needed) : FIXED_TERM;
    int term =
        termLength.orElse((int) Longs.min(fitting, longestTerm(freeSpace), peer.longestTerm()));
    int longest =
        Ints.min(
            Configuration.MAX_UDP_PAYLOAD_LENGTH, term / 8, sendBuffer, peer.fixedWindow() / 3);
    int datagram = Math.min(mtu.orElse(path.payload()), longest) & -FrameDescriptor.FRAME_ALIGNMENT;
    int batch = datagram * Math.min(UdpOffload.MAX_SEGMENTS, longest / datagram);
    return new Route(datagram, batch, term, path.roundTripNs(), peer.socketBuffer(), acknowledged);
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

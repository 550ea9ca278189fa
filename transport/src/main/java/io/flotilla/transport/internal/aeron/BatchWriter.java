package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.internal.offload.UdpOffload;
import io.flotilla.transport.internal.util.Logs;
import java.io.IOException;
import java.net.PortUnreachableException;
import java.nio.ByteBuffer;
import java.nio.channels.WritableByteChannel;
import java.util.function.IntPredicate;
import org.agrona.DirectBuffer;
import org.agrona.ErrorHandler;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * Writes a run of frames to a socket as datagrams of whole frames, in as few calls as it can.
 *
 * <p>The kernel cuts a write at every multiple of the datagram's length. So one write takes any
 * number of full datagrams, and may end with a shorter one.
 */
final class BatchWriter {
  private static final Logger log = Logs.of(BatchWriter.class);

  private final WritableByteChannel socket;
  private final int datagram;
  private final IntPredicate setSegmentLength;
  private final ErrorHandler errors;
  private boolean offloading;
  private @Nullable IOException refusal;

  /**
   * Takes over the writing to a connected socket.
   *
   * @param setSegmentLength sets {@link UdpOffload#segment} on it, and returns whether it could
   */
  BatchWriter(
      WritableByteChannel socket,
      int datagram,
      IntPredicate setSegmentLength,
      ErrorHandler errors) {
    this.socket = socket;
    this.datagram = datagram;
    this.setSegmentLength = setSegmentLength;
    this.errors = errors;
    offloading = setSegmentLength.test(datagram);
  }

  boolean isOffloading() {
    return offloading;
  }

  /** Returns the error for which offload was given up, if it was. */
  @Nullable IOException refusal() {
    return refusal;
  }

  /**
   * Writes the frames between two offsets of a log, and returns the offset that it reached.
   *
   * @param headers another view of the whole log
   */
  int write(ByteBuffer log, DirectBuffer headers, int from, int to) {
    int at = from;
    try {
      while (at < to) {
        int written = writeOnce(log, headers, at, to);
        if (written == 0) {
          break; // The socket's buffer is full.
        }
        at += written;
      }
    } catch (PortUnreachableException peerNotListening) {
      // Whether it has died is for the membership to say.
    } catch (IOException e) {
      errors.onError(e);
    }
    return at;
  }

  private int writeOnce(ByteBuffer log, DirectBuffer headers, int from, int to) throws IOException {
    int first = endOfDatagram(headers, from, to);
    int end = first;
    for (int count = 1; offloading && end - from == count * datagram && end < to; count++) {
      end = count < UdpOffload.MAX_SEGMENTS ? endOfDatagram(headers, end, to) : end;
    }
    for (int failures = 0; ; failures++) {
      try {
        return socket.write(log.limit(end).position(from));
      } catch (IOException e) {
        if (!offloading || e instanceof PortUnreachableException) {
          throw e;
        } else if (failures > 0) {
          return writeWithoutOffload(log.limit(first).position(from), e);
        }
        // An error that ICMP has reported fails one write only, and has no bearing on offload.
      }
    }
  }

  /**
   * Some devices accept the option and fail the write, with EIO or EINVAL. If the datagram fails
   * without offload too, the fault is the network's, and offload stays.
   */
  private int writeWithoutOffload(ByteBuffer frames, IOException cause) throws IOException {
    if (!setSegmentLength.test(0)) {
      throw cause;
    }
    try {
      int written = socket.write(frames);
      offloading = false;
      refusal = cause;
      log.info("A link goes on without UDP segmentation offload, after: {}", cause.getMessage());
      return written;
    } catch (IOException e) {
      offloading = setSegmentLength.test(datagram);
      throw e;
    }
  }

  private int endOfDatagram(DirectBuffer headers, int from, int to) {
    int end = from + Frames.wireLength(headers, from);
    while (end < to && end - from < datagram) {
      int next = end + Frames.wireLength(headers, end);
      if (next - from > datagram) {
        break;
      }
      end = next;
    }
    return end;
  }
}

package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.internal.offload.UdpOffload;
import java.io.IOException;
import java.net.PortUnreachableException;
import java.nio.ByteBuffer;
import java.nio.channels.WritableByteChannel;
import java.util.function.IntPredicate;
import org.agrona.DirectBuffer;
import org.agrona.ErrorHandler;
import org.jspecify.annotations.Nullable;

/**
 * Writes a run of frames to a socket as datagrams of whole frames, in as few calls as it can.
 *
 * <p>The kernel cuts a write at every multiple of the datagram's length. So one write takes any
 * number of full datagrams, and may end with a shorter one.
 */
final class BatchWriter {
  private final WritableByteChannel socket;
  private final IntPredicate setSegmentLength;
  private final ErrorHandler errors;
  private int datagram;
  private boolean offloading;
  private boolean suspected;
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

  /** Cuts later writes into shorter datagrams. A frame that is longer than one goes in pieces. */
  void shorten(int datagram) {
    this.datagram = datagram;
    if (offloading && !setSegmentLength.test(datagram)) {
      offloading = false;
    }
  }

  /** Writes one datagram at a time from now on. */
  void stopOffloading() {
    offloading = offloading && !setSegmentLength.test(0);
  }

  /** Writes one datagram, if the socket takes it. */
  void send(ByteBuffer frame) {
    try {
      writeOrFallBack(frame, frame.limit());
    } catch (IOException e) {
      onError(e);
    }
  }

  /**
   * Writes the frames between two offsets of a log, and returns the offset that it reached.
   *
   * @param headers another view of the whole log
   */
  int write(ByteBuffer log, DirectBuffer headers, int from, int to) {
    int at = from;
    for (int before = -1; at < to && at != before; ) {
      before = at;
      at = writeBatch(log, headers, at, to);
    }
    return at;
  }

  /** Does the same with as much as one write takes, which is nothing if the socket is full. */
  int writeBatch(ByteBuffer log, DirectBuffer headers, int from, int to) {
    try {
      return from + writeOnce(log, headers, from, to);
    } catch (IOException e) {
      onError(e);
      return from;
    }
  }

  private void onError(IOException e) {
    // Whether a peer that does not listen has died is for the membership to say.
    if (!(e instanceof PortUnreachableException)) {
      errors.onError(e);
    }
  }

  private int writeOnce(ByteBuffer log, DirectBuffer headers, int from, int to) throws IOException {
    int first = endOfDatagram(headers, from, to);
    if (first - from > datagram) {
      for (ByteBuffer piece : Pieces.cut(headers, from, datagram)) {
        if (writeOrFallBack(piece, piece.limit()) == 0) {
          return 0;
        }
      }
      return first - from;
    }
    int end = first;
    for (int count = 1; offloading && end - from == count * datagram && end < to; count++) {
      int next = endOfDatagram(headers, end, to);
      end = count < UdpOffload.MAX_SEGMENTS && next - end <= datagram ? next : end;
    }
    return writeOrFallBack(log.limit(end).position(from), first);
  }

  /** Writes some datagrams, or only the first, which ends at an offset, if offload fails. */
  private int writeOrFallBack(ByteBuffer datagrams, int endOfFirst) throws IOException {
    for (int failures = 0; ; failures++) {
      try {
        int written = socket.write(datagrams);
        suspected = false;
        return written;
      } catch (IOException e) {
        if (!offloading || e instanceof PortUnreachableException) {
          throw e;
        } else if (failures > 0) {
          return writeWithoutOffload(datagrams.limit(endOfFirst), e);
        }
        // An error that ICMP has reported fails one write only, and has no bearing on offload.
      }
    }
  }

  /**
   * Some devices accept the option and fail the write, with EIO or EINVAL. If the datagram fails
   * without offload too, the fault is the network's, and offload stays. If it passes, a route may
   * just have come back, so only the second time running is proof.
   */
  private int writeWithoutOffload(ByteBuffer frames, IOException cause) throws IOException {
    if (!setSegmentLength.test(0)) {
      throw cause;
    }
    try {
      int written = socket.write(frames);
      if (suspected) {
        offloading = false;
        refusal = cause;
      }
      suspected = true;
      return written;
    } finally {
      offloading = offloading && setSegmentLength.test(datagram);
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

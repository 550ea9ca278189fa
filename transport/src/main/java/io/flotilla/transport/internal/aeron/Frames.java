package io.flotilla.transport.internal.aeron;

import static io.aeron.logbuffer.FrameDescriptor.FRAME_ALIGNMENT;
import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;
import static java.nio.ByteOrder.LITTLE_ENDIAN;

import io.aeron.protocol.DataHeaderFlyweight;
import io.aeron.protocol.HeaderFlyweight;
import org.agrona.BitUtil;
import org.agrona.DirectBuffer;

/** Reads the headers of frames that lie end to end, in a log or as they were received. */
final class Frames {
  /** No frame is longer on the wire. */
  static final int LONGEST = 64 << 10;

  private Frames() {}

  /** Returns whether the frame is data, padding or a heartbeat, which share one header. */
  static boolean hasDataHeader(DirectBuffer buffer, int at) {
    return buffer.getByte(at + HeaderFlyweight.VERSION_FIELD_OFFSET)
            == HeaderFlyweight.CURRENT_VERSION
        && (type(buffer, at) == HeaderFlyweight.HDR_TYPE_DATA || isPadding(buffer, at));
  }

  /** Returns how much of the stream the frame stands for. For a heartbeat that is nothing. */
  static int span(DirectBuffer buffer, int at) {
    return BitUtil.align(buffer.getInt(at, LITTLE_ENDIAN), FRAME_ALIGNMENT);
  }

  /** Returns how many bytes the frame takes on the wire. Of padding only the header is sent. */
  static int wireLength(DirectBuffer buffer, int at) {
    return isPadding(buffer, at) ? HEADER_LENGTH : Math.max(HEADER_LENGTH, span(buffer, at));
  }

  static long linkId(DirectBuffer buffer, int at) {
    return Streams.linkId(
        buffer.getInt(at + DataHeaderFlyweight.SESSION_ID_FIELD_OFFSET, LITTLE_ENDIAN),
        buffer.getInt(at + DataHeaderFlyweight.STREAM_ID_FIELD_OFFSET, LITTLE_ENDIAN));
  }

  static int termId(DirectBuffer buffer, int at) {
    return buffer.getInt(at + DataHeaderFlyweight.TERM_ID_FIELD_OFFSET, LITTLE_ENDIAN);
  }

  static int termOffset(DirectBuffer buffer, int at) {
    return buffer.getInt(at + DataHeaderFlyweight.TERM_OFFSET_FIELD_OFFSET, LITTLE_ENDIAN);
  }

  /** Returns the low 32 bits of the number of this transmission of the frame. */
  static int number(DirectBuffer buffer, int at) {
    return buffer.getInt(at + DataHeaderFlyweight.RESERVED_VALUE_OFFSET, LITTLE_ENDIAN);
  }

  /** Returns how many bytes of the frame hold anything, which leaves out its alignment. */
  static int filledLength(DirectBuffer buffer, int at) {
    return isPadding(buffer, at)
        ? HEADER_LENGTH
        : Math.max(HEADER_LENGTH, buffer.getInt(at, LITTLE_ENDIAN));
  }

  /**
   * Returns the length on the wire of a frame of any type, zero if it does not end by a limit, or
   * -1 if it can be no frame.
   */
  static int wholeLength(DirectBuffer buffer, int at, int limit) {
    if (limit - at < HEADER_LENGTH) {
      return 0;
    }
    boolean data = hasDataHeader(buffer, at);
    int length = data ? wireLength(buffer, at) : buffer.getInt(at, LITTLE_ENDIAN);
    if (length < HEADER_LENGTH || length > LONGEST || (data && span(buffer, at) < 0)) {
      return -1;
    }
    return length <= limit - at ? length : 0;
  }

  private static boolean isPadding(DirectBuffer buffer, int at) {
    return type(buffer, at) == HeaderFlyweight.HDR_TYPE_PAD;
  }

  static int type(DirectBuffer buffer, int at) {
    return buffer.getShort(at + HeaderFlyweight.TYPE_FIELD_OFFSET, LITTLE_ENDIAN) & 0xFFFF;
  }
}

package io.flotilla.transport.internal.aeron;

import static io.aeron.logbuffer.FrameDescriptor.FRAME_ALIGNMENT;
import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;
import static java.nio.ByteOrder.LITTLE_ENDIAN;

import io.aeron.protocol.DataHeaderFlyweight;
import io.aeron.protocol.HeaderFlyweight;
import org.agrona.BitUtil;
import org.agrona.DirectBuffer;
import org.agrona.MutableDirectBuffer;

/** Reads the headers of data frames that lie end to end, in a log or as they were received. */
final class Frames {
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

  /** Returns the number of this transmission of the frame, or zero if it has none. */
  static long number(DirectBuffer buffer, int at) {
    return buffer.getLong(at + DataHeaderFlyweight.RESERVED_VALUE_OFFSET, LITTLE_ENDIAN);
  }

  static void setNumber(MutableDirectBuffer buffer, int at, long number) {
    buffer.putLong(at + DataHeaderFlyweight.RESERVED_VALUE_OFFSET, number, LITTLE_ENDIAN);
  }

  private static boolean isPadding(DirectBuffer buffer, int at) {
    return type(buffer, at) == HeaderFlyweight.HDR_TYPE_PAD;
  }

  private static int type(DirectBuffer buffer, int at) {
    return buffer.getShort(at + HeaderFlyweight.TYPE_FIELD_OFFSET, LITTLE_ENDIAN);
  }
}

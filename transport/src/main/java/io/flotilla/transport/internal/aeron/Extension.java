package io.flotilla.transport.internal.aeron;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import io.aeron.protocol.HeaderFlyweight;
import org.agrona.DirectBuffer;
import org.agrona.MutableDirectBuffer;

/**
 * The frames that embedded drivers add to Aeron's protocol, under the type that it keeps for
 * extensions. After Aeron's eight bytes, of which the flags say the kind, come the link's id and
 * three numbers.
 */
final class Extension {
  static final int HEADER = 32;

  /** Asks for a {@link #PONG}. It is padded to the length that it tries. */
  static final int PING = 1;

  /** Says, as its first number, the length of the ping that came. */
  static final int PONG = 2;

  /** Carries part of a data frame. Its numbers are the frame's, the part's offset and the total. */
  static final int PIECE = 3;

  private static final int LINK_OFFSET = 8;
  private static final int NUMBERS_OFFSET = 16;

  private Extension() {}

  /** Writes a header at the start of a buffer. */
  static void begin(MutableDirectBuffer to, int kind, long linkId, int length) {
    to.setMemory(0, HEADER, (byte) 0);
    to.putInt(0, length, LITTLE_ENDIAN);
    to.putByte(HeaderFlyweight.VERSION_FIELD_OFFSET, HeaderFlyweight.CURRENT_VERSION);
    to.putByte(HeaderFlyweight.FLAGS_FIELD_OFFSET, (byte) kind);
    to.putShort(
        HeaderFlyweight.TYPE_FIELD_OFFSET, (short) HeaderFlyweight.HDR_TYPE_EXT, LITTLE_ENDIAN);
    to.putLong(LINK_OFFSET, linkId, LITTLE_ENDIAN);
  }

  /** Returns the kind of a frame, or zero if it is one of Aeron's own. */
  static int kind(DirectBuffer from, int at) {
    return Frames.type(from, at) == HeaderFlyweight.HDR_TYPE_EXT
        ? from.getByte(at + HeaderFlyweight.FLAGS_FIELD_OFFSET)
        : 0;
  }

  static long linkId(DirectBuffer from, int at) {
    return from.getLong(at + LINK_OFFSET, LITTLE_ENDIAN);
  }

  static int number(DirectBuffer from, int at, int index) {
    return from.getInt(at + NUMBERS_OFFSET + index * Integer.BYTES, LITTLE_ENDIAN);
  }

  static void setNumber(MutableDirectBuffer to, int index, int value) {
    to.putInt(NUMBERS_OFFSET + index * Integer.BYTES, value, LITTLE_ENDIAN);
  }
}

package io.flotilla.transport.internal.aeron;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import io.aeron.protocol.DataHeaderFlyweight;
import java.nio.ByteBuffer;
import java.util.zip.CRC32C;
import org.agrona.DirectBuffer;
import org.agrona.MutableDirectBuffer;

/**
 * Guards the frames of an acknowledged stream with CRC-32C. UDP's own checksum is weak, optional
 * and written anew by each NAT, so damage does get past it. A frame that fails here is dropped, and
 * is then repaired like any other loss.
 *
 * <p>Each method is given the same memory in two views, and may move the first's position and
 * limit.
 */
final class Checksum {
  /** What the checksum adds to a frame that is not data. */
  static final int TRAILER = Integer.BYTES;

  private static final int NUMBER_OFFSET = DataHeaderFlyweight.RESERVED_VALUE_OFFSET;
  private static final int SUM_OFFSET = NUMBER_OFFSET + Integer.BYTES;

  private final CRC32C crc = new CRC32C();

  /** Writes a data frame's number and checksum into its reserved value. */
  void stampData(ByteBuffer bytes, MutableDirectBuffer view, int at, long number) {
    view.putLong(at + NUMBER_OFFSET, number & 0xFFFF_FFFFL, LITTLE_ENDIAN);
    view.putInt(at + SUM_OFFSET, of(bytes, at, Frames.filledLength(view, at)), LITTLE_ENDIAN);
  }

  /** Returns whether a data frame is as it was stamped. Ask only once, as this wipes the sum. */
  boolean checkData(ByteBuffer bytes, MutableDirectBuffer view, int at) {
    int said = view.getInt(at + SUM_OFFSET, LITTLE_ENDIAN);
    view.putInt(at + SUM_OFFSET, 0);
    return said == of(bytes, at, Frames.filledLength(view, at));
  }

  /** Gives the frame at the start of a buffer its length and trailer, and returns it to be sent. */
  ByteBuffer stamp(ByteBuffer bytes, MutableDirectBuffer view, int length) {
    view.putInt(0, length, LITTLE_ENDIAN);
    view.putInt(length - TRAILER, of(bytes, 0, length - TRAILER), LITTLE_ENDIAN);
    return bytes.limit(length).position(0);
  }

  /** Returns whether a frame ends in its checksum. */
  boolean check(ByteBuffer bytes, DirectBuffer view, int at, int length) {
    return view.getInt(at + length - TRAILER, LITTLE_ENDIAN) == of(bytes, at, length - TRAILER);
  }

  private int of(ByteBuffer bytes, int at, int length) {
    crc.reset();
    crc.update(bytes.limit(at + length).position(at));
    return (int) crc.getValue();
  }
}

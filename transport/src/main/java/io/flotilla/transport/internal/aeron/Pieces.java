package io.flotilla.transport.internal.aeron;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.stream.Stream;
import org.agrona.DirectBuffer;
import org.agrona.concurrent.UnsafeBuffer;
import org.jspecify.annotations.Nullable;

/**
 * Carries frames that are longer than the path now allows. When the MTU falls, the log already
 * holds up to half a term of such frames, and they cannot be cut anew.
 */
final class Pieces {
  private static final int NUMBER = 0;
  private static final int OFFSET = 1;
  private static final int TOTAL = 2;

  /** So many frames may be incomplete at once, as they are on a path that reorders. */
  private static final int SLOTS = 32;

  /** A frame that is being put together. */
  private static final class Slot {
    final BitSet offsets = new BitSet();
    ByteBuffer frame = ByteBuffer.allocate(0);
    int number;
    int missing;
  }

  private final Slot[] slots = Stream.generate(Slot::new).limit(SLOTS).toArray(Slot[]::new);

  /** Returns the datagrams, none longer than a length, that carry the frame at an offset. */
  static List<ByteBuffer> cut(DirectBuffer frames, int at, int datagram) {
    int total = Frames.wireLength(frames, at);
    List<ByteBuffer> pieces = new ArrayList<>();
    for (int offset = 0; offset < total; offset += datagram - Extension.HEADER) {
      byte[] bytes = new byte[Math.min(datagram, Extension.HEADER + total - offset)];
      UnsafeBuffer piece = new UnsafeBuffer(bytes);
      Extension.begin(piece, Extension.PIECE, Frames.linkId(frames, at), bytes.length);
      Extension.setNumber(piece, NUMBER, Frames.number(frames, at));
      Extension.setNumber(piece, OFFSET, offset);
      Extension.setNumber(piece, TOTAL, total);
      piece.putBytes(Extension.HEADER, frames, at + offset, bytes.length - Extension.HEADER);
      pieces.add(ByteBuffer.wrap(bytes));
    }
    return pieces;
  }

  /**
   * Takes a piece, and returns its frame if that is now whole. The frame's checksum guards both.
   */
  @Nullable ByteBuffer add(DirectBuffer from, int at, int length) {
    int number = Extension.number(from, at, NUMBER);
    int offset = Extension.number(from, at, OFFSET);
    int total = Extension.number(from, at, TOTAL);
    int bytes = length - Extension.HEADER;
    if (total <= 0 || total > Frames.LONGEST || offset < 0 || offset > total - bytes) {
      return null;
    }
    Slot slot = slots[number & (SLOTS - 1)];
    if (slot.number != number || slot.frame.capacity() != total) {
      slot.frame = slot.frame.capacity() == total ? slot.frame : ByteBuffer.allocate(total);
      slot.number = number;
      slot.missing = total;
      slot.offsets.clear();
    }
    if (slot.offsets.get(offset)) {
      return null;
    }
    slot.offsets.set(offset);
    from.getBytes(at + Extension.HEADER, slot.frame.array(), offset, bytes);
    slot.missing -= bytes;
    return slot.missing == 0 ? slot.frame : null;
  }
}

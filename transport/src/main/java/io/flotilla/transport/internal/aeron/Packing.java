package io.flotilla.transport.internal.aeron;

import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;

import org.agrona.MutableDirectBuffer;

/**
 * Lets a message of many frames be written and read in one piece, where it lies in a log.
 *
 * <p>The message is written straight after its first frame's header, and so across the places of
 * the other headers. Only the bytes in those places then move, to the room that is left at the end.
 * The reader moves them back. With H for a header:
 *
 * <pre>
 * written and read:  H a b c d e f g . .
 * packed, and sent:  H a b c H e f g H d
 * </pre>
 *
 * <p>In every method the message starts with the header at {@code start}, and all its frames but
 * the last are {@code frame} bytes long with their headers.
 */
final class Packing {
  /** Marks a packed message's first frame. Aeron uses only the high bits of the flags. */
  static final int FLAG = 1;

  private Packing() {}

  /** Returns how many bytes a message takes, with the headers of all its frames. */
  static int span(int length, int frame) {
    return length + HEADER_LENGTH * ((length - 1) / (frame - HEADER_LENGTH) + 1);
  }

  /** Clears the places of the headers. */
  static void pack(MutableDirectBuffer log, int start, int length, int frame) {
    move(log, start, length, frame, true);
  }

  /** Puts the message together again, over the headers. */
  static void unpack(MutableDirectBuffer log, int start, int length, int frame) {
    move(log, start, length, frame, false);
  }

  private static void move(
      MutableDirectBuffer log, int start, int length, int frame, boolean packing) {
    int end = HEADER_LENGTH + length;
    int spare = end;
    int nextHeader = end / frame * frame;
    for (int header = frame; header < end; header += frame) {
      int stop = Math.min(end, header + HEADER_LENGTH);
      for (int place = header; place < stop; ) {
        if (spare >= nextHeader) {
          spare = Math.max(spare, nextHeader + HEADER_LENGTH);
          nextHeader += frame;
        }
        int bytes = Math.min(stop - place, nextHeader - spare);
        log.putBytes(
            start + (packing ? spare : place), log, start + (packing ? place : spare), bytes);
        place += bytes;
        spare += bytes;
      }
    }
  }
}

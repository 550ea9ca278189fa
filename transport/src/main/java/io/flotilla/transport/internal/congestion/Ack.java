package io.flotilla.transport.internal.congestion;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import org.agrona.DirectBuffer;
import org.agrona.MutableDirectBuffer;

/**
 * Which of the latest frames have arrived, and when the newest did. Successive acknowledgements
 * overlap, so losing a few of them costs nothing.
 */
public final class Ack {
  /** How many frame numbers, up to and with the largest, one acknowledgement speaks of. */
  static final int SPAN = 512;

  private static final int BITS_OFFSET = 4 * Long.BYTES;

  /** The length of one on the wire. */
  public static final int LENGTH = BITS_OFFSET + SPAN / Byte.SIZE;

  /** The largest number that has arrived, or zero if none has. */
  long largest;

  /** When it arrived, by the receiver's clock. */
  long arrivedNs;

  /** How long after that the acknowledgement was sent. */
  long heldNs;

  /** How long before it was read it may have lain in the socket of a receiver that was busy. */
  long unreadNs;

  /** Number n has bit n modulo {@link #SPAN}. */
  private final long[] bits = new long[SPAN / Long.SIZE];

  /** Takes the contents of one from the wire. */
  public Ack read(DirectBuffer from, int offset) {
    largest = from.getLong(offset, LITTLE_ENDIAN);
    arrivedNs = from.getLong(offset + Long.BYTES, LITTLE_ENDIAN);
    heldNs = from.getLong(offset + 2 * Long.BYTES, LITTLE_ENDIAN);
    unreadNs = from.getLong(offset + 3 * Long.BYTES, LITTLE_ENDIAN);
    for (int i = 0; i < bits.length; i++) {
      bits[i] = from.getLong(offset + BITS_OFFSET + i * Long.BYTES, LITTLE_ENDIAN);
    }
    return this;
  }

  void write(MutableDirectBuffer to, int offset) {
    to.putLong(offset, largest, LITTLE_ENDIAN);
    to.putLong(offset + Long.BYTES, arrivedNs, LITTLE_ENDIAN);
    to.putLong(offset + 2 * Long.BYTES, heldNs, LITTLE_ENDIAN);
    to.putLong(offset + 3 * Long.BYTES, unreadNs, LITTLE_ENDIAN);
    for (int i = 0; i < bits.length; i++) {
      to.putLong(offset + BITS_OFFSET + i * Long.BYTES, bits[i], LITTLE_ENDIAN);
    }
  }

  /** Returns the smallest number that it speaks of. */
  long smallest() {
    return Math.max(1, largest - SPAN + 1);
  }

  boolean has(long number) {
    return (bits[word(number)] & bit(number)) != 0;
  }

  void set(long number, boolean arrived) {
    int word = word(number);
    bits[word] = arrived ? bits[word] | bit(number) : bits[word] & ~bit(number);
  }

  private static int word(long number) {
    return (int) (number & (SPAN - 1)) / Long.SIZE;
  }

  private static long bit(long number) {
    return 1L << (number & (Long.SIZE - 1));
  }
}

package io.flotilla.transport.internal.congestion;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import org.agrona.MutableDirectBuffer;

/** The receiver's record of the frames that have come, and of when it owes an {@link Ack}. */
public final class ReceivedFrames {
  /** The longest that a frame waits for its acknowledgement. */
  static final long ACK_DELAY_NS = MILLISECONDS.toNanos(2);

  /** Each frame is in four acknowledgements at least. */
  private static final int FRAMES_PER_ACK = Ack.SPAN / 4;

  private static final int MOST_BYTES_PER_ACK = 256 << 10;

  private final Ack ack = new Ack();
  private final int bytesPerAck;
  private int unackedFrames;
  private int unackedBytes;
  private long unackedSinceNs;
  private boolean outOfOrder;

  /** The sender keeps little more than the socket's buffer in flight on a short path. */
  public ReceivedFrames(int socketBufferBytes) {
    bytesPerAck = Math.min(MOST_BYTES_PER_ACK, socketBufferBytes / 4);
  }

  /** Returns the number, of those that end in the given 32 bits, that is nearest to the latest. */
  public long widen(int lowBits) {
    return ack.largest + (lowBits - (int) ack.largest);
  }

  /**
   * Notes the arrival of a frame.
   *
   * @param emptyNs when the socket was last found empty
   */
  public void add(long number, int bytes, long emptyNs, long nowNs) {
    outOfOrder |= number != ack.largest + 1;
    if (number > ack.largest) {
      for (long missing = Math.max(ack.largest + 1, number - Ack.SPAN);
          missing < number;
          missing++) {
        ack.set(missing, false);
      }
      ack.largest = number;
      ack.arrivedNs = nowNs;
      ack.unreadNs = nowNs - emptyNs;
    }
    if (number >= ack.smallest()) {
      ack.set(number, true);
    }
    unackedSinceNs = unackedFrames++ == 0 ? nowNs : unackedSinceNs;
    unackedBytes += bytes;
  }

  /** Returns whether any frame has come since the last acknowledgement. */
  public boolean owesAck() {
    return unackedFrames > 0;
  }

  /** Returns whether it is time to acknowledge. */
  public boolean isAckDue(long nowNs) {
    return owesAck()
        && (outOfOrder
            || unackedFrames >= FRAMES_PER_ACK
            || unackedBytes >= bytesPerAck
            || nowNs - unackedSinceNs >= ACK_DELAY_NS);
  }

  /** Writes an acknowledgement, which the caller sends at once. */
  public void acknowledge(MutableDirectBuffer to, int offset, long nowNs) {
    ack.heldNs = nowNs - ack.arrivedNs;
    ack.write(to, offset);
    unackedFrames = unackedBytes = 0;
    outOfOrder = false;
  }
}

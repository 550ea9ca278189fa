package io.flotilla.transport.internal.lanes;

/**
 * Tells which messages had to queue for a link. Only their spacing shows what the link can carry:
 * that of the others shows what the sender had to send, and in a ring that depends on other links.
 *
 * <p>A message says when it was sent, by the sender's clock. The quickest message so far gives the
 * sum of the clocks' difference and the path's delay, and so the time at which each message was
 * <em>due</em>. It has queued if it was due while two messages for each lane were still ahead of
 * it.
 */
final class Backlog {
  private static final int AHEAD_PER_LANE = 2;

  /** The clocks of two machines drift apart by less than this. */
  private static final double DRIFT = 1e-4;

  private final long[] arrivalsNs = new long[AHEAD_PER_LANE * LaneCount.MOST];
  private long count;
  private long quickestNs;
  private long quickestAtNs;
  private long horizonNs;

  /** Leaves out the messages that are due by now, which may lie ready in the receiver's buffers. */
  void disregardUntil(long nowNs) {
    horizonNs = nowNs;
  }

  /** Takes note of a message. If it has queued, returns the time since the last, and else -1. */
  long onMessage(int width, long sentNs, long nowNs) {
    long delayNs = quickestNs + (long) (DRIFT * (nowNs - quickestAtNs));
    if (count == 0 || nowNs - sentNs - delayNs < 0) {
      delayNs = quickestNs = nowNs - sentNs;
      quickestAtNs = nowNs;
    }
    long dueNs = sentNs + delayNs;
    int ahead = AHEAD_PER_LANE * width;
    boolean queued = count >= ahead && dueNs - horizonNs >= 0 && arrivalNs(ahead) - dueNs > 0;
    long spacingNs = queued ? nowNs - arrivalNs(1) : -1;
    arrivalsNs[(int) (count++ % arrivalsNs.length)] = nowNs;
    return spacingNs;
  }

  private long arrivalNs(int messagesAgo) {
    return arrivalsNs[(int) ((count - messagesAgo) % arrivalsNs.length)];
  }
}

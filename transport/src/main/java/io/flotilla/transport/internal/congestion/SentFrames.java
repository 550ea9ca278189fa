package io.flotilla.transport.internal.congestion;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * The sender's record of each transmission, until it is known to have arrived or is sent again.
 *
 * <p>A frame is lost when a later one has arrived and it is itself overdue by the reordering
 * allowance, as in TCP's RACK. The allowance doubles whenever a frame that was given up arrives
 * after all.
 */
final class SentFrames {
  private static final long LEAST_REORDERING_NS = MICROSECONDS.toNanos(250);
  private static final long MOST_REORDERING_NS = MILLISECONDS.toNanos(8);

  private enum State {
    IN_FLIGHT,
    /** Lost, and not yet sent again. */
    LOST,
    /** Lost, and sent again under another number. */
    RESENT,
    DONE
  }

  /** One transmission. The objects are used again, so a steady stream allocates nothing. */
  static final class Frame {
    /** Where it lies in the stream, and how much of the stream it stands for. */
    long position;

    int span;
    private int bytes;
    private int batch;
    private long sentNs;
    private boolean limited;
    private State state = State.DONE;
  }

  final BatchLosses batches = new BatchLosses();

  private final PathDelay delay;
  private final CongestionWindow window;
  private Frame[] frames = {};

  // These numbers are in order: nextToResend <= oldestInFlight <= next.
  private long nextToResend = 1;
  private long oldestInFlight = 1;
  private long next = 1;

  private long largestAcked;
  private long consumedPosition;
  private long bytesInFlight;
  private long reorderingNs;
  private long widenedAtNumber;

  SentFrames(PathDelay delay, CongestionWindow window) {
    this.delay = delay;
    this.window = window;
    reorderingNs = Math.max(LEAST_REORDERING_NS, delay.leastRoundTripNs() / 16);
    grow(2 * Ack.SPAN);
  }

  long nextNumber() {
    return next;
  }

  long bytesInFlight() {
    return bytesInFlight;
  }

  void add(long position, int span, int bytes, int batch, boolean limited, long nowNs) {
    if (next - oldestKept() == frames.length) {
      grow(2 * frames.length);
    }
    Frame frame = frame(next++);
    frame.position = position;
    frame.span = span;
    frame.bytes = bytes;
    frame.batch = batch;
    frame.sentNs = nowNs;
    frame.limited = limited;
    frame.state = State.IN_FLIGHT;
    bytesInFlight += bytes;
  }

  /** Takes an acknowledgement, and returns whether it told of a newer frame than any before. */
  boolean onAck(Ack ack, long consumed, long nowNs) {
    consumedPosition = Math.max(consumedPosition, consumed);
    if (ack.largest >= next) {
      return false;
    }
    boolean newer = ack.largest > largestAcked;
    if (newer) {
      delay.add(frame(ack.largest).sentNs, ack, nowNs);
    }
    for (long number = Math.max(ack.smallest(), oldestKept()); number <= ack.largest; number++) {
      Frame frame = frame(number);
      if (frame.state != State.DONE && ack.has(number)) {
        onArrived(number, frame);
      }
    }
    largestAcked = Math.max(largestAcked, ack.largest);
    return newer;
  }

  /** Gives up the frames that are overdue. */
  void detectLosses(long nowNs) {
    long sentBeforeNs = nowNs - delay.latestRoundTripNs() - reorderingNs;
    for (; oldestInFlight < next; oldestInFlight++) {
      Frame frame = frame(oldestInFlight);
      if (frame.state != State.IN_FLIGHT) {
        continue;
      }
      if (isConsumed(frame)) {
        frame.state = State.DONE;
      } else if (oldestInFlight < largestAcked && frame.sentNs - sentBeforeNs < 0) {
        frame.state = State.LOST;
        window.onLost(oldestInFlight, frame.bytes, next);
        batches.onLost(oldestInFlight, frame.batch, next);
      } else {
        return;
      }
      bytesInFlight -= frame.bytes;
    }
  }

  /** Returns the oldest frame that waits to be sent again, if one does. */
  @Nullable Frame firstLost() {
    for (; nextToResend < oldestInFlight; nextToResend++) {
      Frame frame = frame(nextToResend);
      if (frame.state == State.LOST && !isConsumed(frame)) {
        return frame;
      }
    }
    return null;
  }

  /** Returns the length of the lost frames that follow on from that one, within a limit. */
  int lostRun(int limit) {
    Frame first = frame(nextToResend);
    int length = first.span;
    for (long number = nextToResend + 1; number < oldestInFlight; number++) {
      Frame frame = frame(number);
      if (frame.state != State.LOST
          || frame.position != first.position + length
          || length + frame.span > limit) {
        break;
      }
      length += frame.span;
    }
    return length;
  }

  /** Takes note that the frame at a position has been sent again. */
  void onResent(long position) {
    Frame lost = firstLost();
    if (lost != null && lost.position == position) {
      lost.state = State.RESENT;
    }
  }

  /** Returns the newest frame that the receiver may still lack, if there is one. */
  @Nullable Frame newestInFlight() {
    for (long number = next - 1; number >= oldestInFlight; number--) {
      Frame frame = frame(number);
      if (frame.state == State.IN_FLIGHT && !isConsumed(frame)) {
        return frame;
      }
    }
    return null;
  }

  private void onArrived(long number, Frame frame) {
    batches.onAcked(frame.batch);
    if (frame.state == State.IN_FLIGHT) {
      bytesInFlight -= frame.bytes;
      window.onAcked(number, frame.bytes, frame.limited);
    } else if (number >= widenedAtNumber) {
      widenedAtNumber = next;
      reorderingNs =
          Math.min(2 * reorderingNs, Math.max(MOST_REORDERING_NS, delay.leastRoundTripNs()));
    }
    frame.state = State.DONE;
  }

  private boolean isConsumed(Frame frame) {
    return frame.position + frame.span <= consumedPosition;
  }

  /** Returns the smallest number that may yet be resent or named by an acknowledgement. */
  private long oldestKept() {
    return Math.max(1, Math.min(nextToResend, largestAcked - Ack.SPAN + 1));
  }

  private Frame frame(long number) {
    return frames[(int) number & (frames.length - 1)];
  }

  private void grow(int capacity) {
    Frame[] more = new Frame[capacity];
    Arrays.setAll(more, slot -> new Frame());
    for (long number = oldestKept(); number < next; number++) {
      more[(int) number & (capacity - 1)] = frame(number);
    }
    frames = more;
  }
}

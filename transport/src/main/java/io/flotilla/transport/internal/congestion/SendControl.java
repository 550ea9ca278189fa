package io.flotilla.transport.internal.congestion;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.errorprone.annotations.CanIgnoreReturnValue;

/**
 * Decides how much a sender may send now, and what it must send again.
 *
 * <p>The sender calls {@link #advance} often, stamps each frame with {@link #nextNumber}, and
 * reports it to {@link #onSent}. One thread at a time may use this.
 */
public final class SendControl {
  /** Sends a part of the stream again, and reports its frames to {@link #onSent}. */
  public interface Resender {
    /** Returns how far one call may reach from a position. */
    int reach(long position);

    /** Sends as much of the part as the socket takes. */
    void resend(long position, int length);
  }

  private static final long CATCH_UP_NS = MILLISECONDS.toNanos(1);
  private static final long BURST_NS = MICROSECONDS.toNanos(250);

  /** How long a peer may take to acknowledge when its round is over and its core is busy. */
  private static final long SLOW_ACK_NS = MILLISECONDS.toNanos(6);

  /** Probes slow down to this and no further, so that data resumes soon after an outage. */
  private static final long SLOWEST_PROBES_NS = MILLISECONDS.toNanos(250);

  private final PathDelay delay;
  private final CongestionWindow window;
  private final SentFrames sent;
  private final Resender resender;
  private final int peerSocketBuffer;

  /** The bytes that the pace allows now. A sender may overdraw it by one quantum. */
  private double credit;

  private long creditNs;

  /** The bytes acknowledged, each counting for less as it ages. */
  private double recentlyAcked;

  private long ackedNs;
  private long limitedUntilNs;
  private long quietSinceNs;
  private long probeBackoffNs;

  /**
   * Starts a stream.
   *
   * @param roundTripNs a first measurement of the path
   * @param peerSocketBuffer how many bytes can wait for a receiver that is not running
   */
  public SendControl(
      int datagram, long roundTripNs, int peerSocketBuffer, Resender resender, long nowNs) {
    this.peerSocketBuffer = peerSocketBuffer;
    this.resender = resender;
    delay = new PathDelay(roundTripNs, nowNs);
    window = new CongestionWindow(delay, datagram);
    sent = new SentFrames(delay, window);
    creditNs = ackedNs = limitedUntilNs = quietSinceNs = nowNs;
  }

  /** Returns the number of the next frame. They start at 1. */
  public long nextNumber() {
    return sent.nextNumber();
  }

  /**
   * Takes note of a frame that has left.
   *
   * @param span how much of the stream it stands for, which for padding is more than its bytes
   * @param batch how many datagrams the write that took it had
   */
  public void onSent(long position, int span, int bytes, int batch, long nowNs) {
    sent.onResent(position);
    sent.add(position, span, bytes, batch, nowNs - limitedUntilNs < 0, nowNs);
    credit -= bytes;
    quietSinceNs = nowNs;
  }

  /**
   * Takes an acknowledgement, and returns whether it shows that the stream moves or is settled.
   *
   * @param consumed a position below which the receiver needs nothing more
   */
  @CanIgnoreReturnValue
  public boolean onAck(Ack ack, long consumed, long nowNs) {
    long inFlightBefore = sent.bytesInFlight();
    boolean newer = sent.onAck(ack, consumed, nowNs);
    recentlyAcked = recentlyAcked(nowNs) + (double) (inFlightBefore - sent.bytesInFlight());
    ackedNs = nowNs;
    if (newer) {
      quietSinceNs = nowNs;
      probeBackoffNs = 0;
    }
    return newer || isSettled();
  }

  /**
   * Sends again what is lost, as far as the window allows. Returns how much new data may follow.
   */
  public int advance(long nowNs) {
    sent.detectLosses(nowNs);
    probeIfQuiet(nowNs);
    int allowance = allowance(nowNs);
    for (SentFrames.Frame lost = sent.firstLost(); lost != null; lost = sent.firstLost()) {
      long before = nextNumber();
      if (allowance > 0) {
        resender.resend(
            lost.position, sent.lostRun(Math.min(allowance, resender.reach(lost.position))));
      }
      if (nextNumber() == before) {
        return 0;
      }
      allowance = allowance(nowNs);
    }
    return allowance;
  }

  /** Returns whether all that was sent has arrived, so that no timer is running. */
  public boolean isSettled() {
    return sent.bytesInFlight() == 0 && sent.firstLost() == null;
  }

  /** Returns whether writes of several datagrams are lost, time after time, while others arrive. */
  public boolean doBatchesVanish() {
    return sent.batches.vanish();
  }

  /** Returns the path's round trip with no queues. */
  public long roundTripNs() {
    return delay.leastRoundTripNs();
  }

  /** Returns the congestion window. */
  public long windowBytes() {
    return (long) window.bytes();
  }

  private int allowance(long nowNs) {
    double rate = window.bytesPerNs();
    // A sender that was not running for a moment may catch up, but one that was idle may not.
    double most = credit < 0 ? rate * CATCH_UP_NS : Math.max(credit, rate * BURST_NS);
    credit = Math.min(most, credit + rate * (nowNs - creditNs));
    creditNs = nowNs;
    // What has arrived, but whose acknowledgement is still to come, is no longer on the path.
    double deliveryRate = Math.min(rate, recentlyAcked(nowNs) / deliveryPeriodNs());
    double unacked = sent.bytesInFlight() - deliveryRate * delay.reverseQueueNs();
    double inWindow =
        Math.min(credit, window.bytes() + deliveryRate * ReceivedFrames.ACK_DELAY_NS - unacked);
    double inSocket = rate * delay.leastRoundTripNs() + peerSocketBuffer - unacked;
    if (inWindow < 0) {
      limitedUntilNs = nowNs + delay.baseNs();
    }
    if (inWindow < 0 || inSocket < 0) {
      return 0;
    }
    int quantum = window.quantum();
    int quanta = (int) (Math.min(Integer.MAX_VALUE, Math.min(inWindow, inSocket)) / quantum);
    return Math.max(1, quanta) * quantum;
  }

  private double recentlyAcked(long nowNs) {
    return recentlyAcked * deliveryPeriodNs() / (deliveryPeriodNs() + nowNs - ackedNs);
  }

  private long deliveryPeriodNs() {
    return delay.baseNs() + 4 * ReceivedFrames.ACK_DELAY_NS;
  }

  /**
   * The loss of the last frames, or of their acknowledgement, leaves nothing to show a gap. Sending
   * the newest again does, and wastes only that frame if the peer was merely slow. It keeps to the
   * pace.
   */
  private void probeIfQuiet(long nowNs) {
    long patienceNs = delay.longRoundTripNs() + SLOW_ACK_NS;
    if (sent.bytesInFlight() == 0
        || credit < 0
        || nowNs - quietSinceNs < patienceNs + probeBackoffNs) {
      return;
    }
    SentFrames.Frame newest = sent.newestInFlight();
    if (newest != null) {
      resender.resend(newest.position, newest.span);
    }
    quietSinceNs = nowNs;
    probeBackoffNs = Math.min(SLOWEST_PROBES_NS, 2 * probeBackoffNs + SLOW_ACK_NS);
  }
}

package io.flotilla.transport.internal.aeron;

import io.aeron.driver.CongestionControl;
import io.aeron.logbuffer.LogBufferDescriptor;
import io.aeron.protocol.StatusMessageFlyweight;
import io.flotilla.transport.internal.congestion.Ack;
import io.flotilla.transport.internal.congestion.ReceivedFrames;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import org.agrona.DirectBuffer;
import org.agrona.MutableDirectBuffer;
import org.jspecify.annotations.Nullable;

/**
 * The embedded driver's side of one inbox. The driver asks it, as the image's congestion control,
 * for the window and for when to send a status message. It does not control congestion, though:
 * that is the sender's job, and the window only says how much the image can hold.
 */
final class InboundStream implements CongestionControl {
  /** The length of a status message that carries an acknowledgement. */
  static final int STATUS_LENGTH =
      StatusMessageFlyweight.HEADER_LENGTH + Ack.LENGTH + Checksum.TRAILER;

  /** The driver zeroes what was read with each status message, and should not stop for long. */
  private static final int MOST_READ_PER_STATUS = 512 << 10;

  /** Null unless the stream is acknowledged. */
  private final @Nullable ReceivedFrames received;

  private final int mostWindow;
  private int window;
  private boolean started;
  private int highestTermId;
  private int highestTermOffset;

  private int termShift;
  private volatile long wholePosition;

  private @Nullable Pieces pieces;

  /** The id of the stream's first term, as the setup has said. */
  int initialTermId;

  /** The place in the stream that the sender was last told of. */
  int reportedTermId;

  int reportedTermOffset;

  /** Where the sender's latest frame came from, which a NAT may change. Null before the setup. */
  @Nullable InetSocketAddress sender;

  /** The connections that the sender has made for this stream, oldest first. */
  final List<Tunnel> tunnels = new ArrayList<>();

  /** The one of them that frames last came by, if any have. The answers then go the same way. */
  @Nullable Tunnel tunnel;

  InboundStream(boolean acknowledged, Tuning tuning) {
    received = acknowledged ? new ReceivedFrames(tuning.receiveBuffer()) : null;
    mostWindow = acknowledged ? tuning.mostWindow() : tuning.fixedWindow();
  }

  /** Is told the length of the sender's terms, when the driver makes the image. */
  InboundStream withTermLength(int termLength) {
    termShift = LogBufferDescriptor.positionBitsToShift(termLength);
    window = Math.min(mostWindow, termLength / 2);
    return this;
  }

  boolean isAcknowledged() {
    return received != null;
  }

  Pieces pieces() {
    if (pieces == null) {
      pieces = new Pieces();
    }
    return pieces;
  }

  /** Takes note of the way that a frame came. A sender never goes back to an older tunnel. */
  void onHeard(InetSocketAddress source, @Nullable Tunnel by) {
    sender = source;
    if (by != null && !by.equals(tunnel)) {
      tunnel = by;
      tunnels.subList(0, Math.max(0, tunnels.indexOf(by))).forEach(Tunnel::close);
    }
  }

  /** Reads the tunnels, and returns whether anything came. */
  boolean pollTunnels(Carrier.Reader reader) {
    boolean read = false;
    for (int i = tunnels.size() - 1; i >= 0; i--) {
      read |= tunnels.get(i).poll(reader);
      if (!tunnels.get(i).isOpen()) {
        tunnels.remove(i);
      }
    }
    return read;
  }

  void closeTunnels() {
    tunnels.forEach(Tunnel::close);
  }

  boolean isSettled() {
    return received == null || !received.owesAck();
  }

  /** Returns whether nothing at or after a frame's place has come before. */
  boolean isBeyondAllSeen(DirectBuffer frames, int at) {
    int terms = Frames.termId(frames, at) - highestTermId;
    return !started
        || terms > 0
        || (terms == 0 && Frames.termOffset(frames, at) > highestTermOffset);
  }

  /** Returns the position up to which the driver has found no gap. Any thread may ask. */
  long wholePosition() {
    return wholePosition;
  }

  /** Returns whether a frame's place is below that, where the inbox may have written over it. */
  boolean isInWholePart(DirectBuffer frames, int at) {
    return LogBufferDescriptor.computePosition(
            Frames.termId(frames, at), Frames.termOffset(frames, at), termShift, initialTermId)
        < wholePosition;
  }

  /** Takes note of the frames between two offsets, which the image now holds. */
  void onInserted(DirectBuffer frames, int from, int to, long emptyNs, long nowNs) {
    for (int at = from; at < to; at += Frames.wireLength(frames, at)) {
      if (isBeyondAllSeen(frames, at)) {
        started = true;
        highestTermId = Frames.termId(frames, at);
        highestTermOffset = Frames.termOffset(frames, at);
      }
      if (received != null && tunnel == null) {
        received.add(
            received.widen(Frames.number(frames, at)),
            Frames.wireLength(frames, at),
            emptyNs,
            nowNs);
      }
    }
  }

  /** Adds the acknowledgement to a status message. */
  void acknowledge(MutableDirectBuffer status) {
    if (received != null) {
      received.acknowledge(status, StatusMessageFlyweight.HEADER_LENGTH, System.nanoTime());
    }
  }

  @Override
  public long onTrackRebuild(
      long nowNs,
      long readPosition,
      long reportedPosition,
      long highestPosition,
      long rebuiltBefore,
      long rebuiltNow,
      boolean lossFound) {
    if (rebuiltNow > wholePosition) {
      wholePosition = rebuiltNow;
    }
    boolean due =
        (received != null && received.isAckDue(nowNs))
            || readPosition - reportedPosition > MOST_READ_PER_STATUS;
    return CongestionControl.packOutcome(window, due);
  }

  @Override
  public int initialWindowLength() {
    return window;
  }

  @Override
  public int maxWindowLength() {
    return window;
  }

  @Override
  public boolean shouldMeasureRtt(long nowNs) {
    return false;
  }

  @Override
  public void onRttMeasurementSent(long nowNs) {}

  @Override
  public void onRttMeasurement(long nowNs, long rttNs, InetSocketAddress source) {}

  @Override
  public void close() {}
}

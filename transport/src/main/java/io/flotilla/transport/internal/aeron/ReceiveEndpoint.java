package io.flotilla.transport.internal.aeron;

import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;
import static java.nio.ByteOrder.LITTLE_ENDIAN;

import io.aeron.driver.DataPacketDispatcher;
import io.aeron.driver.MediaDriver;
import io.aeron.driver.media.ImageConnection;
import io.aeron.driver.media.ReceiveChannelEndpoint;
import io.aeron.driver.media.UdpChannel;
import io.aeron.protocol.DataHeaderFlyweight;
import io.aeron.protocol.HeaderFlyweight;
import io.aeron.protocol.SetupFlyweight;
import io.aeron.protocol.StatusMessageFlyweight;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import org.agrona.concurrent.UnsafeBuffer;
import org.agrona.concurrent.status.AtomicCounter;
import org.jspecify.annotations.Nullable;

/** The socket that all links into a worker share. It reads many datagrams in a turn. */
final class ReceiveEndpoint extends ReceiveChannelEndpoint {
  /** A turn ends after about one batch, so that the reader finds it still in the cache. */
  private static final int BYTES_PER_TURN = 48 << 10;

  private static final int READS_PER_TURN = 64;

  private final Streams streams;
  private final UnsafeBuffer frames = new UnsafeBuffer();
  private final DataHeaderFlyweight run = new DataHeaderFlyweight();
  private final ByteBuffer status = ByteBuffer.allocateDirect(InboundStream.STATUS_LENGTH);
  private final UnsafeBuffer statusBytes = new UnsafeBuffer(status);
  private @Nullable InboundStream reporting;

  ReceiveEndpoint(
      UdpChannel channel,
      DataPacketDispatcher dispatcher,
      AtomicCounter statusIndicator,
      MediaDriver.Context context,
      Streams streams) {
    super(channel, dispatcher, statusIndicator, context);
    this.streams = streams;
  }

  /**
   * Delivers data itself, since the driver would read one datagram a turn. Any other frame is left
   * in the buffer for the driver.
   */
  @Override
  public @Nullable InetSocketAddress receive(ByteBuffer buffer) {
    frames.wrap(buffer);
    for (int reads = 0, bytes = 0; reads < READS_PER_TURN && bytes < BYTES_PER_TURN; reads++) {
      InetSocketAddress source = super.receive(buffer);
      int length = buffer.position();
      if (source == null) {
        return null;
      } else if (length >= HeaderFlyweight.MIN_HEADER_LENGTH && !Frames.hasDataHeader(frames, 0)) {
        return source;
      }
      streams.onRead();
      deliver(length, source);
      bytes += length;
    }
    return null;
  }

  @Override
  public void onSetupMessage(
      SetupFlyweight setup, UnsafeBuffer buffer, int length, InetSocketAddress source, int index) {
    InboundStream stream = streams.inbound(Streams.linkId(setup.sessionId(), setup.streamId()));
    if (stream == null) {
      return;
    }
    if (stream.sender == null) {
      stream.sender = source;
      stream.reportedTermId = setup.activeTermId();
      stream.reportedTermOffset = setup.termOffset();
    }
    super.onSetupMessage(setup, buffer, length, source, index);
  }

  @Override
  public void sendStatusMessage(
      ImageConnection[] senders,
      int sessionId,
      int streamId,
      int termId,
      int termOffset,
      int window,
      short flags) {
    InboundStream stream = streams.inbound(Streams.linkId(sessionId, streamId));
    if (stream == null) {
      return;
    }
    stream.reportedTermId = termId;
    stream.reportedTermOffset = termOffset;
    reporting = stream.isAcknowledged() ? stream : null;
    try {
      super.sendStatusMessage(senders, sessionId, streamId, termId, termOffset, window, flags);
    } finally {
      reporting = null;
    }
  }

  /** Adds an acknowledgement to the status message that the driver has just written. */
  @Override
  protected void send(ByteBuffer message, int length, ImageConnection[] senders) {
    if (reporting == null) {
      super.send(message, length, senders);
      return;
    }
    status.clear().put(0, message, 0, StatusMessageFlyweight.HEADER_LENGTH);
    statusBytes.putInt(0, InboundStream.STATUS_LENGTH, LITTLE_ENDIAN);
    reporting.acknowledge(statusBytes);
    super.send(status, InboundStream.STATUS_LENGTH, senders);
  }

  /** An acknowledged stream's sender finds its own losses, and a NAK would double the repair. */
  @Override
  public void sendNakMessage(
      ImageConnection[] senders, int sessionId, int streamId, int termId, int offset, int length) {
    InboundStream stream = streams.inbound(Streams.linkId(sessionId, streamId));
    if (stream != null && !stream.isAcknowledged()) {
      super.sendNakMessage(senders, sessionId, streamId, termId, offset, length);
    }
  }

  /**
   * Ends a stream as its sender would have. Aeron frees an image only then, or after its liveness
   * timeout, which is all but endless here.
   */
  void endStream(long linkId, InboundStream stream) {
    if (stream.sender == null) {
      return;
    }
    DataHeaderFlyweight last = new DataHeaderFlyweight(ByteBuffer.allocateDirect(HEADER_LENGTH));
    last.sessionId(Streams.sessionId(linkId))
        .streamId(Streams.streamId(linkId))
        .termId(stream.reportedTermId)
        .termOffset(stream.reportedTermOffset)
        .flags(DataHeaderFlyweight.BEGIN_END_AND_EOS_FLAGS)
        .headerType(HeaderFlyweight.HDR_TYPE_DATA);
    onDataPacket(last, last, HEADER_LENGTH, stream.sender, 0);
  }

  /**
   * Hands the driver what one read returned. With receive offload that is several datagrams, which
   * need not follow each other in the stream, and the driver takes only frames that do.
   */
  private void deliver(int length, InetSocketAddress source) {
    long nowNs = System.nanoTime();
    for (int from = 0, to; isWholeFrame(from, length); from = to) {
      InboundStream stream = streams.inbound(Frames.linkId(frames, from));
      if (stream == null) {
        return;
      }
      to = from + Frames.wireLength(frames, from);
      boolean heartbeat = Frames.span(frames, from) == 0;
      // The driver skips a whole run if it has the first frame, so old ones go one at a time.
      if (!heartbeat && stream.isBeyondAllSeen(frames, from)) {
        for (int last = from; isWholeFrame(to, length) && follows(last, to); ) {
          last = to;
          to += Frames.wireLength(frames, to);
        }
      }
      run.wrap(frames, from, to - from);
      if (onDataPacket(run, run, to - from, source, 0) > 0 && !heartbeat) {
        stream.onInserted(frames, from, to, nowNs);
      }
    }
  }

  private boolean isWholeFrame(int at, int length) {
    return length - at >= HEADER_LENGTH
        && Frames.hasDataHeader(frames, at)
        && Frames.span(frames, at) >= 0
        && Frames.wireLength(frames, at) <= length - at;
  }

  private boolean follows(int last, int at) {
    return Frames.span(frames, at) > 0
        && Frames.span(frames, last) == at - last
        && Frames.termOffset(frames, at) == Frames.termOffset(frames, last) + at - last
        && Frames.termId(frames, at) == Frames.termId(frames, last)
        && Frames.linkId(frames, at) == Frames.linkId(frames, last);
  }
}

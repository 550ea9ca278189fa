package io.flotilla.transport.internal.aeron;

import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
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
import org.agrona.DirectBuffer;
import org.agrona.concurrent.UnsafeBuffer;
import org.agrona.concurrent.status.AtomicCounter;
import org.jspecify.annotations.Nullable;

/** The socket that all links into a worker share. It reads many datagrams in a turn. */
final class ReceiveEndpoint extends ReceiveChannelEndpoint implements Carrier.Reader {
  /** A turn ends after about one batch, so that the reader finds it still in the cache. */
  private static final int BYTES_PER_TURN = 48 << 10;

  private static final int READS_PER_TURN = 64;

  private final Streams streams;
  private final Checksum checksum = new Checksum();
  private final UnsafeBuffer arrived = new UnsafeBuffer();
  private final DataHeaderFlyweight run = new DataHeaderFlyweight();
  private final SetupFlyweight setup = new SetupFlyweight();
  private final ByteBuffer answer = ByteBuffer.allocateDirect(InboundStream.STATUS_LENGTH);
  private final UnsafeBuffer answerView = new UnsafeBuffer(answer);

  /** When the socket was last found empty. */
  private long emptyNs = System.nanoTime();

  /** The stream on whose behalf the driver is sending. */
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

  /** Delivers frames itself, since the driver would read one datagram a turn, and check none. */
  @Override
  public @Nullable InetSocketAddress receive(ByteBuffer buffer) {
    for (int reads = 0, bytes = 0; reads < READS_PER_TURN && bytes < BYTES_PER_TURN; reads++) {
      InetSocketAddress source = super.receive(buffer);
      if (source == null) {
        emptyNs = System.nanoTime();
        break;
      }
      int length = buffer.position();
      streams.onRead();
      deliver(buffer, 0, length, source, null);
      bytes += length;
    }
    return null;
  }

  /** Takes what has come through a tunnel. */
  @Override
  public int read(Carrier carrier, ByteBuffer bytes, int from, int to) {
    Tunnel tunnel = (Tunnel) carrier;
    return deliver(bytes, from, to, tunnel.peer, tunnel);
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
    reporting = stream;
    try {
      super.sendStatusMessage(senders, sessionId, streamId, termId, termOffset, window, flags);
    } finally {
      reporting = null;
    }
  }

  /**
   * Sends what the driver has just written to where the sender now is, and adds an acknowledgement.
   * The driver itself would keep to the address of the setup.
   */
  @Override
  protected void send(ByteBuffer message, int length, ImageConnection[] senders) {
    if (reporting == null || reporting.sender == null) {
      super.send(message, length, senders);
    } else if (reporting.isAcknowledged()) {
      answer.clear().put(0, message, 0, StatusMessageFlyweight.HEADER_LENGTH);
      reporting.acknowledge(answerView);
      sendAnswer(InboundStream.STATUS_LENGTH, reporting.sender, reporting.tunnel);
    } else {
      sendTo(message, reporting.sender);
    }
  }

  /** An acknowledged stream's sender finds its own losses, and a NAK would double the repair. */
  @Override
  public void sendNakMessage(
      ImageConnection[] senders, int sessionId, int streamId, int termId, int offset, int length) {
    InboundStream stream = streams.inbound(Streams.linkId(sessionId, streamId));
    if (stream != null && !stream.isAcknowledged()) {
      reporting = stream;
      try {
        super.sendNakMessage(senders, sessionId, streamId, termId, offset, length);
      } finally {
        reporting = null;
      }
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

  private void sendAnswer(int length, InetSocketAddress to, @Nullable Tunnel by) {
    ByteBuffer frame = checksum.stamp(answer, answerView, length);
    if (by == null) {
      sendTo(frame, to);
    } else {
      by.send(frame);
    }
  }

  /**
   * Takes the whole frames between two offsets, and returns where they end. With receive offload
   * one read has many datagrams.
   */
  @CanIgnoreReturnValue
  private int deliver(
      ByteBuffer bytes, int from, int end, InetSocketAddress source, @Nullable Tunnel by) {
    arrived.wrap(bytes);
    int at = from;
    for (int length; (length = Frames.wholeLength(arrived, at, end)) > 0; ) {
      if (Frames.hasDataHeader(arrived, at)) {
        at = deliverRun(bytes, arrived, at, end, source, by);
        continue;
      } else if (Frames.type(arrived, at) == HeaderFlyweight.HDR_TYPE_SETUP) {
        onSetup(bytes, at, length, source, by);
      } else {
        onExtension(bytes, at, length, source, by);
      }
      at += length;
    }
    return at;
  }

  /**
   * Hands the driver a data frame and those after it that follow it in the stream, for it takes
   * only such at once. Returns where to go on.
   */
  private int deliverRun(
      ByteBuffer bytes,
      UnsafeBuffer frames,
      int from,
      int end,
      InetSocketAddress source,
      @Nullable Tunnel by) {
    int to = from + Frames.wireLength(frames, from);
    InboundStream stream = streams.inbound(Frames.linkId(frames, from));
    if (stream == null
        || stream.sender == null
        || !isSound(stream, bytes, frames, from, source, by)) {
      return to;
    }
    boolean heartbeat = Frames.span(frames, from) == 0;
    int damaged = 0;
    // The driver skips a whole run if it has the first frame, so old ones go one at a time.
    if (!heartbeat && stream.isBeyondAllSeen(frames, from)) {
      for (int last = from; damaged == 0 && follows(frames, last, to, end); ) {
        if (isSound(stream, bytes, frames, to, source, by)) {
          last = to;
          to += Frames.wireLength(frames, to);
        } else {
          damaged = Frames.wireLength(frames, to);
        }
      }
    }
    stream.onHeard(source, by);
    run.wrap(frames, from, to - from);
    if (heartbeat) {
      onDataPacket(run, run, to - from, source, 0);
    } else if (stream.isInWholePart(frames, from)
        || onDataPacket(run, run, to - from, source, 0) > 0) {
      stream.onInserted(frames, from, to, emptyNs, System.nanoTime());
    }
    return to + damaged;
  }

  private boolean isSound(
      InboundStream stream,
      ByteBuffer bytes,
      UnsafeBuffer frames,
      int at,
      InetSocketAddress source,
      @Nullable Tunnel by) {
    if (by != null || !stream.isAcknowledged() || checksum.checkData(bytes, frames, at)) {
      return true;
    }
    streams.onDamaged(source);
    return false;
  }

  private void onSetup(
      ByteBuffer bytes, int at, int length, InetSocketAddress source, @Nullable Tunnel by) {
    if (length < SetupFlyweight.HEADER_LENGTH) {
      return;
    }
    setup.wrap(arrived, at, length);
    InboundStream stream = streams.inbound(Streams.linkId(setup.sessionId(), setup.streamId()));
    if (stream == null
        || (stream.isAcknowledged() && !checksum.check(bytes, arrived, at, length))) {
      return;
    }
    if (stream.sender == null) {
      stream.initialTermId = setup.initialTermId();
      stream.reportedTermId = setup.activeTermId();
      stream.reportedTermOffset = setup.termOffset();
    }
    stream.onHeard(source, by);
    onSetupMessage(setup, setup, length, source, 0);
  }

  /** Only a link's own pings are answered, and never with more than they brought. */
  private void onExtension(
      ByteBuffer bytes, int at, int length, InetSocketAddress source, @Nullable Tunnel by) {
    int kind = Extension.kind(arrived, at);
    long linkId = Extension.linkId(arrived, at);
    InboundStream stream = streams.inbound(linkId);
    if (stream != null && kind == Extension.PING && checksum.check(bytes, arrived, at, length)) {
      Extension.begin(answerView, Extension.PONG, linkId, Extension.HEADER);
      Extension.setNumber(answerView, 0, length);
      sendAnswer(Extension.HEADER, source, by);
      if (by != null) {
        streams.claim(by, stream);
      }
    } else if (stream != null && kind == Extension.PIECE) {
      ByteBuffer whole = stream.pieces().add(arrived, at, length);
      if (whole != null) {
        UnsafeBuffer frame = new UnsafeBuffer(whole);
        if (Frames.wholeLength(frame, 0, whole.capacity()) > 0 && Frames.hasDataHeader(frame, 0)) {
          deliverRun(whole, frame, 0, whole.capacity(), source, by);
        }
      }
    }
  }

  private static boolean follows(DirectBuffer frames, int last, int at, int end) {
    return Frames.wholeLength(frames, at, end) > 0
        && Frames.hasDataHeader(frames, at)
        && Frames.span(frames, at) > 0
        && Frames.span(frames, last) == at - last
        && Frames.termOffset(frames, at) == Frames.termOffset(frames, last) + at - last
        && Frames.termId(frames, at) == Frames.termId(frames, last)
        && Frames.linkId(frames, at) == Frames.linkId(frames, last);
  }
}

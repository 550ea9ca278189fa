package io.flotilla.transport.internal.aeron;

import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;

import io.aeron.driver.DriverConductorProxy;
import io.aeron.driver.MediaDriver;
import io.aeron.driver.NetworkPublication;
import io.aeron.driver.media.SendChannelEndpoint;
import io.aeron.driver.media.UdpChannel;
import io.aeron.protocol.StatusMessageFlyweight;
import io.flotilla.transport.internal.offload.UdpOffload;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import org.agrona.concurrent.UnsafeBuffer;
import org.agrona.concurrent.status.AtomicCounter;
import org.jspecify.annotations.Nullable;

/** The socket of one publication. It passes data and acknowledgements to its stream. */
final class SendEndpoint extends SendChannelEndpoint {
  private final Streams streams;
  private final boolean mayOffload;
  private final UnsafeBuffer headers = new UnsafeBuffer();
  private @Nullable OutboundStream stream;
  private long linkId;

  SendEndpoint(
      UdpChannel channel,
      AtomicCounter status,
      MediaDriver.Context context,
      Streams streams,
      boolean mayOffload) {
    super(channel, status, context);
    this.streams = streams;
    this.mayOffload = mayOffload;
  }

  @Override
  public void registerForSend(NetworkPublication publication) {
    super.registerForSend(publication);
    linkId = Streams.linkId(publication.sessionId(), publication.streamId());
    stream = streams.outbound(linkId);
    Route route = stream.route;
    boolean offload = mayOffload && route.batch() > route.datagram();
    stream.attach(
        publication,
        new BatchWriter(
            sendDatagramChannel,
            route.datagram(),
            length -> offload && UdpOffload.segment(sendDatagramChannel, length),
            errorHandler));
  }

  @Override
  public int send(ByteBuffer buffer) {
    int length = buffer.remaining();
    if (stream == null || stream.isDiscarded()) {
      return length;
    }
    headers.wrap(buffer);
    int at = buffer.position();
    if (length < HEADER_LENGTH
        || !Frames.hasDataHeader(headers, at)
        || Frames.span(headers, at) == 0) {
      return super.send(buffer);
    }
    return stream.send(buffer, headers) ? length : 0;
  }

  @Override
  public void onStatusMessage(
      StatusMessageFlyweight status,
      UnsafeBuffer buffer,
      int length,
      InetSocketAddress source,
      DriverConductorProxy conductor) {
    if (stream != null && Streams.linkId(status.sessionId(), status.streamId()) == linkId) {
      stream.onFeedback(status, buffer, length);
    }
    super.onStatusMessage(status, buffer, length, source, conductor);
  }
}

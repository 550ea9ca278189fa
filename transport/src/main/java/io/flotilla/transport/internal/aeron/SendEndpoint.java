package io.flotilla.transport.internal.aeron;

import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;
import static java.util.Objects.requireNonNull;

import io.aeron.driver.DriverConductorProxy;
import io.aeron.driver.MediaDriver;
import io.aeron.driver.NetworkPublication;
import io.aeron.driver.media.SendChannelEndpoint;
import io.aeron.driver.media.UdpChannel;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import org.agrona.concurrent.UnsafeBuffer;
import org.agrona.concurrent.status.AtomicCounter;
import org.jspecify.annotations.Nullable;

/** The socket of one publication. It passes data and acknowledgements to its stream. */
final class SendEndpoint extends SendChannelEndpoint {
  private final Streams streams;
  private final UnsafeBuffer headers = new UnsafeBuffer();
  private @Nullable DriverConductorProxy conductor;
  private @Nullable OutboundStream stream;
  private @Nullable UdpCarrier socket;

  SendEndpoint(
      UdpChannel channel, AtomicCounter status, MediaDriver.Context context, Streams streams) {
    super(channel, status, context);
    this.streams = streams;
  }

  @Override
  public void openChannel(DriverConductorProxy conductor) {
    this.conductor = conductor;
    super.openChannel(conductor);
  }

  @Override
  public void registerForSend(NetworkPublication publication) {
    super.registerForSend(publication);
    stream = streams.outbound(Streams.linkId(publication.sessionId(), publication.streamId()));
    Destination to = stream.destination;
    socket =
        UdpCarrier.on(sendDatagramChannel, stream.route.datagram(), to.mayOffload(), errorHandler);
    stream.attach(
        publication,
        socket,
        status -> onStatusMessage(status, status, status.capacity(), to.peer(), conductor),
        errorHandler);
  }

  @Override
  public int send(ByteBuffer buffer) {
    int length = buffer.remaining();
    if (stream == null || stream.isDiscarded()) {
      return length;
    }
    headers.wrap(buffer);
    int at = buffer.position();
    if (length >= HEADER_LENGTH
        && Frames.hasDataHeader(headers, at)
        && Frames.span(headers, at) > 0) {
      return stream.send(buffer, headers) ? length : 0;
    } else if (stream.route.acknowledged()) {
      stream.carriers().sendChecked(buffer);
    } else {
      stream.carriers().current().send(buffer);
    }
    return length;
  }

  /** The answers to an acknowledged stream reach the driver only once they have been checked. */
  @Override
  public @Nullable InetSocketAddress receive(ByteBuffer buffer) {
    InetSocketAddress source = super.receive(buffer);
    if (source == null || stream == null || !stream.route.acknowledged()) {
      return source;
    } else if (!stream.isDiscarded()) {
      stream.carriers().read(requireNonNull(socket), buffer, 0, buffer.position());
      streams.onRead();
    }
    return null;
  }
}

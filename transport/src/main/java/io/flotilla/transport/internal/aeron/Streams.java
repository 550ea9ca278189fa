package io.flotilla.transport.internal.aeron;

import static java.util.Objects.requireNonNull;

import io.aeron.CommonContext;
import io.aeron.driver.MediaDriver;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.offload.UdpOffload;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.channels.ClosedChannelException;
import java.nio.channels.DatagramChannel;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import org.agrona.collections.Long2ObjectHashMap;
import org.jspecify.annotations.Nullable;

/**
 * The open links of an embedded driver, by link id, and the hooks through which it reaches them.
 * Like the driver, this is used only under the {@link Engine}'s lock.
 */
final class Streams {
  final Notices notices;
  private final Tuning tuning;
  private final @Nullable TunnelPort tunnels;
  private final Long2ObjectHashMap<OutboundStream> outbound = new Long2ObjectHashMap<>();
  private final Long2ObjectHashMap<InboundStream> inbound = new Long2ObjectHashMap<>();
  private @Nullable ReceiveEndpoint receiver;
  private @Nullable Selector arrivals;
  private boolean coalescing;
  private boolean read;
  private long damaged;

  /** The port is null if links may not go over TCP. */
  Streams(Tuning tuning, @Nullable TunnelPort tunnels, Notices notices) {
    this.notices = notices;
    this.tunnels = tunnels;
    this.tuning = tuning;
  }

  static long linkId(int sessionId, int streamId) {
    return (long) sessionId << 32 | Integer.toUnsignedLong(streamId);
  }

  static int sessionId(long linkId) {
    return (int) (linkId >> 32);
  }

  static int streamId(long linkId) {
    return (int) linkId;
  }

  MediaDriver.Context hookInto(MediaDriver.Context driver) {
    return driver
        .sendChannelEndpointSupplier(
            (channel, status, context) -> new SendEndpoint(channel, status, context, this))
        .receiveChannelEndpointSupplier((channel, dispatcher, status, context) -> {
          receiver = new ReceiveEndpoint(channel, dispatcher, status, context, this);
          return receiver;
        })
        .unicastFlowControlSupplier((channel, streamId, registrationId) -> {
          String session = channel.channelUri().get(CommonContext.SESSION_ID_PARAM_NAME);
          return outbound(linkId(Integer.parseInt(session), streamId));
        })
        .congestControlSupplier(
            (id,
                channel,
                streamId,
                sessionId,
                termLength,
                mtu,
                to,
                from,
                clock,
                context,
                counters) ->
                requireNonNull(inbound(linkId(sessionId, streamId))).withTermLength(termLength));
  }

  /** Has a selector wake when data comes, or a call. */
  void wakeOnArrival(Selector selector) throws IOException {
    arrivals = selector;
    dataSocket().register(selector, SelectionKey.OP_READ);
    if (tunnels != null) {
      tunnels.listener.register(selector, SelectionKey.OP_ACCEPT);
    }
  }

  /** Gives a stream the tunnel that has named it, unless it has that already. */
  void claim(Tunnel tunnel, InboundStream stream) {
    if (requireNonNull(tunnels).claim(tunnel)) {
      tunnel.widen();
      stream.tunnels.add(tunnel);
      try {
        tunnel.socket.register(requireNonNull(arrivals), SelectionKey.OP_READ);
      } catch (ClosedChannelException hungUp) {
        // The stream drops it at its next turn.
      }
    }
  }

  private DatagramChannel dataSocket() {
    return requireNonNull(receiver).receiveDatagramChannel();
  }

  /** Turns on receive offload, where it is allowed and to be had. */
  void coalesce() {
    coalescing = coalescing || (tuning.offload() && UdpOffload.coalesce(dataSocket()));
  }

  boolean isCoalescing() {
    return coalescing;
  }

  void addOutbound(long linkId, OutboundStream stream) {
    outbound.put(linkId, stream);
  }

  void addInbound(long linkId, InboundStream stream) {
    inbound.put(linkId, stream);
  }

  OutboundStream outbound(long linkId) {
    return requireNonNull(outbound.get(linkId), "the publication is no link's");
  }

  /** Returns null for a link that is closed, or was never ours. */
  @Nullable InboundStream inbound(long linkId) {
    return inbound.get(linkId);
  }

  /** Sends nothing more on a link, and lets the driver free its log. */
  void removeOutbound(long linkId) {
    OutboundStream stream = outbound.remove(linkId);
    if (stream != null) {
      stream.discard();
    }
  }

  /** Closes the sockets that are not the driver's. */
  void close() {
    outbound.values().forEach(OutboundStream::discard);
    inbound.values().forEach(InboundStream::closeTunnels);
  }

  /** Answers nothing more on a link, and lets the driver free its log. */
  void removeInbound(long linkId) {
    InboundStream stream = inbound.remove(linkId);
    if (stream != null && receiver != null) {
      stream.closeTunnels();
      receiver.endStream(linkId, stream);
    }
  }

  /** Is told of each read that the driver does not count as work, because it never sees it. */
  void onRead() {
    read = true;
  }

  /** Is told of each frame that fails its checksum. */
  void onDamaged(InetSocketAddress source) {
    damaged++;
    notices.damaged(Sockets.text(source));
  }

  long damaged() {
    return damaged;
  }

  /** Does what the driver does not, and returns whether anything was read since the last call. */
  boolean work(long nowNs) {
    for (OutboundStream stream : outbound.values()) {
      read |= stream.work(nowNs);
    }
    if (tunnels != null && receiver != null && arrivals != null) {
      tunnels.poll(receiver, nowNs);
      for (InboundStream stream : inbound.values()) {
        read |= stream.pollTunnels(receiver);
      }
    }
    boolean any = read;
    read = false;
    return any;
  }

  /** Returns whether no stream waits for an acknowledgement, or owes one. */
  boolean isSettled() {
    for (OutboundStream stream : outbound.values()) {
      if (!stream.isSettled()) {
        return false;
      }
    }
    for (InboundStream stream : inbound.values()) {
      if (!stream.isSettled()) {
        return false;
      }
    }
    return true;
  }
}

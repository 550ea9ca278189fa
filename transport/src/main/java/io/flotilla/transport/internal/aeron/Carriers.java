package io.flotilla.transport.internal.aeron;

import static java.util.Objects.requireNonNull;

import io.aeron.protocol.HeaderFlyweight;
import io.aeron.protocol.StatusMessageFlyweight;
import io.flotilla.transport.internal.congestion.Mender;
import io.flotilla.transport.internal.net.OffloadProof;
import io.flotilla.transport.internal.net.Sockets;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import org.agrona.CloseHelper;
import org.agrona.ErrorHandler;
import org.agrona.concurrent.UnsafeBuffer;
import org.jspecify.annotations.Nullable;

/** The carrier of one outbox, and the candidates for its place that a {@link Mender} tries. */
final class Carriers implements Mender.Link, Carrier.Reader, AutoCloseable {
  /** The stream that is carried. */
  interface Cargo {
    /** Takes a status message, and returns whether it shows that the stream moves. */
    boolean onStatus(StatusMessageFlyweight status, long nowNs);

    /** Is told that a new tunnel has taken over, in which all that is unread must be sent again. */
    void onNewTunnel();
  }

  private final Destination to;
  private final Notices notices;
  private final ErrorHandler errors;
  private final Cargo cargo;
  private final Mender mender;
  private final Checksum checksum = new Checksum();
  private final ByteBuffer own;
  private final UnsafeBuffer ownView;
  private final UnsafeBuffer answers = new UnsafeBuffer();
  private final StatusMessageFlyweight status = new StatusMessageFlyweight();
  private UdpCarrier udp;
  private @Nullable UdpCarrier newSocket;
  private @Nullable Tunnel tunnel;
  private @Nullable Tunnel newTunnel;
  private @Nullable String offloadFault;
  private int datagram;
  private int reopenings;

  Carriers(
      UdpCarrier first,
      Destination to,
      Route route,
      Notices notices,
      ErrorHandler errors,
      Cargo cargo) {
    udp = first;
    this.to = to;
    this.notices = notices;
    this.errors = errors;
    this.cargo = cargo;
    offloadFault = to.offloadFault();
    datagram = route.datagram();
    own = ByteBuffer.allocate(datagram);
    ownView = new UnsafeBuffer(own);
    mender =
        new Mender(datagram, route.roundTripNs(), to.tunnelPort() != 0, this, System.nanoTime());
    if (!to.probed()) {
      mender.hurry(System.nanoTime());
    }
  }

  Carrier current() {
    return tunnel == null ? udp : tunnel;
  }

  /** Returns the tunnel that the stream has moved to for good, if it has. */
  @Nullable Tunnel tunnel() {
    return tunnel;
  }

  BatchWriter writer() {
    return udp.writer;
  }

  /** Gives offload up if batches vanish, and tells of that or of the kernel's refusal. */
  void watchOffload(boolean batchesVanish) {
    IOException refusal = udp.writer.refusal();
    if (offloadFault == null && (refusal != null || (batchesVanish && udp.writer.isOffloading()))) {
      udp.writer.stopOffloading();
      offloadFault = refusal == null ? OffloadProof.VANISH : OffloadProof.refusal(refusal);
      notices.offloadFailed(to.name(), offloadFault);
    }
  }

  int datagram() {
    return datagram;
  }

  /** Sends one of the driver's own frames, a heartbeat or a setup, with a checksum. */
  void sendChecked(ByteBuffer frame) {
    int length = frame.remaining();
    own.clear().put(0, frame, frame.position(), length);
    if (Frames.hasDataHeader(ownView, 0)) {
      checksum.stampData(own, ownView, 0, 0);
      current().send(own.limit(length).position(0));
    } else {
      current().send(checksum.stamp(own, ownView, length + Checksum.TRAILER));
    }
  }

  /**
   * Reads what has come, mends the link if need be, and returns whether anything came.
   *
   * @param waiting whether the stream cannot go on until the receiver answers
   */
  boolean work(boolean waiting, long nowNs) {
    boolean read = current().poll(this);
    if (newSocket != null) {
      read |= newSocket.poll(this);
    }
    if (newTunnel != null) {
      read |= newTunnel.poll(this);
    }
    if (tunnel != null && !tunnel.isOpen()) {
      mender.hurry(nowNs);
      mender.advance(nowNs);
    } else if (waiting) {
      mender.advance(nowNs);
    } else {
      mender.onProgress(nowNs);
    }
    return read;
  }

  @Override
  public int read(Carrier carrier, ByteBuffer bytes, int from, int end) {
    answers.wrap(bytes);
    int at = from;
    for (int length; (length = Frames.wholeLength(answers, at, end)) > 0; at += length) {
      if (checksum.check(bytes, answers, at, length)) {
        onAnswer(carrier, at, length);
      }
    }
    return at;
  }

  @Override
  public void ping(Mender.Way way, int length) {
    try {
      if (way == Mender.Way.NEW_SOCKET && newSocket == null) {
        newSocket = UdpCarrier.open(to, datagram, udp.writer.isOffloading(), errors);
      } else if (way == Mender.Way.TCP && newTunnel == null) {
        InetSocketAddress port = new InetSocketAddress(to.peer().getAddress(), to.tunnelPort());
        newTunnel = new Tunnel(Sockets.dial(port), port);
      }
    } catch (IOException noPortOrNoRoute) {
      return;
    }
    Extension.begin(ownView, Extension.PING, to.linkId(), length);
    requireNonNull(carrier(way)).send(checksum.stamp(own, ownView, length));
  }

  @Override
  public void shorten(int datagram) {
    this.datagram = datagram;
    udp.writer.shorten(datagram);
    notices.shortened(to.name(), datagram);
  }

  @Override
  public void moveTo(Mender.Way way) {
    if (way == Mender.Way.NEW_SOCKET || tunnel != null) {
      reopenings++;
      notices.reopened(to.name());
    } else {
      notices.tunnelled(to.name());
    }
    current().close();
    if (way == Mender.Way.NEW_SOCKET) {
      udp = requireNonNull(newSocket);
      newSocket = null;
    } else {
      tunnel = requireNonNull(newTunnel);
      newTunnel = null;
      cargo.onNewTunnel();
    }
  }

  @Override
  public void abandon(Mender.Way way) {
    CloseHelper.close(carrier(way));
    if (way == Mender.Way.NEW_SOCKET) {
      newSocket = null;
    } else {
      newTunnel = null;
    }
  }

  @Override
  public void close() {
    CloseHelper.closeAll(udp, newSocket, tunnel, newTunnel);
  }

  String describe(Route route) {
    String reopened = reopenings > 0 ? "; reopenings: " + reopenings : "";
    if (tunnel != null) {
      return "TCP to %s, because UDP to %s does not get through%s"
          .formatted(Sockets.text(tunnel.peer), to.name(), reopened);
    }
    String batches =
        udp.writer.isOffloading()
            ? "with segmentation offload"
            : route.batch() == route.datagram()
                ? "which need no offload"
                : "without segmentation offload"
                    + (offloadFault == null ? "" : " (" + offloadFault + ")");
    return "UDP datagrams of %d bytes%s, %s%s"
        .formatted(
            datagram,
            datagram < route.datagram() ? " (down from " + route.datagram() + ")" : "",
            batches,
            reopened);
  }

  private @Nullable Carrier carrier(Mender.Way way) {
    return switch (way) {
      case CURRENT -> current();
      case NEW_SOCKET -> newSocket;
      case TCP -> newTunnel;
    };
  }

  private void onAnswer(Carrier carrier, int at, int length) {
    if (Extension.kind(answers, at) == Extension.PONG) {
      for (Mender.Way way : Mender.Way.values()) {
        if (carrier.equals(carrier(way)) && Extension.linkId(answers, at) == to.linkId()) {
          mender.onAnswer(way, Extension.number(answers, at, 0));
        }
      }
    } else if (Frames.type(answers, at) == HeaderFlyweight.HDR_TYPE_SM
        && length == InboundStream.STATUS_LENGTH) {
      status.wrap(answers, at, length);
      long nowNs = System.nanoTime();
      if (Streams.linkId(status.sessionId(), status.streamId()) == to.linkId()
          && cargo.onStatus(status, nowNs)
          && carrier.equals(current())) {
        mender.onProgress(nowNs);
      }
    }
  }
}

package io.flotilla.transport.internal.aeron;

import static java.util.Objects.requireNonNull;

import io.aeron.driver.MediaDriver;
import io.aeron.driver.NetworkPublication;
import io.aeron.driver.UnicastFlowControl;
import io.aeron.driver.media.UdpChannel;
import io.aeron.logbuffer.LogBufferDescriptor;
import io.aeron.protocol.StatusMessageFlyweight;
import io.flotilla.transport.internal.congestion.Ack;
import io.flotilla.transport.internal.congestion.SendControl;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.util.function.Consumer;
import org.agrona.CloseHelper;
import org.agrona.DirectBuffer;
import org.agrona.ErrorHandler;
import org.agrona.MutableDirectBuffer;
import org.agrona.concurrent.status.CountersManager;
import org.jspecify.annotations.Nullable;

/**
 * The embedded driver's side of one outbox. As the publication's flow control it tells the driver
 * how far it may send, and it then writes what the driver hands to the endpoint.
 */
final class OutboundStream extends UnicastFlowControl
    implements SendControl.Resender, Carriers.Cargo {
  final Route route;
  final Destination destination;

  /** Null unless the stream is acknowledged. */
  private final @Nullable SendControl control;

  private final Notices notices;
  private final Ack ack = new Ack();
  private final Checksum checksum = new Checksum();
  private @Nullable NetworkPublication publication;
  private @Nullable Carriers carriers;
  private Consumer<StatusMessageFlyweight> toDriver = status -> {};
  private volatile int longestFrame;
  private int initialTermId;
  private int termShift;
  private long receiverLimit;
  private long sentPosition;
  private long consumedPosition;
  private boolean tunnelled;
  private boolean replaying;

  /** Whether the socket took nothing of the last write, as when this host's firewall forbids it. */
  private boolean refused;

  private boolean resending;
  private boolean discarded;

  OutboundStream(Route route, Destination destination, Notices notices) {
    this.route = route;
    this.destination = destination;
    this.notices = notices;
    longestFrame = route.datagram();
    control =
        route.acknowledged()
            ? new SendControl(
                route.datagram(),
                route.roundTripNs(),
                route.peerSocketBuffer(),
                this,
                System.nanoTime())
            : null;
  }

  /**
   * Is told where to write, once the driver has made the publication and its socket.
   *
   * @param toDriver gives the driver a status message
   */
  void attach(
      NetworkPublication publication,
      UdpCarrier socket,
      Consumer<StatusMessageFlyweight> toDriver,
      ErrorHandler errors) {
    this.publication = publication;
    this.toDriver = toDriver;
    carriers = new Carriers(socket, destination, route, notices, errors, this);
  }

  Carriers carriers() {
    return requireNonNull(carriers);
  }

  /** Returns how long the outbox should make its frames. Any thread may ask. */
  int longestFrame() {
    return longestFrame;
  }

  /** Reads the answers that the driver does not, mends the link, and returns whether any came. */
  boolean work(long nowNs) {
    if (carriers == null) {
      return false;
    }
    carriers.watchOffload(control != null && control.doBatchesVanish());
    if (control == null) {
      return false;
    }
    boolean outstanding =
        tunnelled ? sentPosition > consumedPosition : refused || !control.isSettled();
    boolean read = carriers.work(outstanding || receiverLimit - sentPosition < longestFrame, nowNs);
    int longest = tunnelled ? route.batch() : carriers.datagram();
    if (longestFrame != longest) {
      longestFrame = longest;
    }
    return read;
  }

  /**
   * Throws away all that is still to be sent. Aeron frees a publication only when it has drained,
   * which one to a dead peer never would.
   */
  void discard() {
    discarded = true;
    CloseHelper.close(carriers);
  }

  boolean isDiscarded() {
    return discarded;
  }

  boolean isSettled() {
    Tunnel tunnel = carriers == null ? null : carriers.tunnel();
    return tunnel != null
        ? tunnel.isFlushed() && tunnel.isOpen() && !replaying
        : control == null || control.isSettled();
  }

  /** Writes the frames between a log's position and its limit, and returns whether all went. */
  boolean send(ByteBuffer log, MutableDirectBuffer headers) {
    int from = log.position();
    int to = log.limit();
    if (control == null) {
      return carriers().writer().write(log, headers, from, to) == to;
    }
    long termPosition = position(Frames.termId(headers, from), 0);
    if (tunnelled) {
      return sendInTunnel(log, headers, termPosition);
    }
    // After a write that went only in part, the driver offers all of it again.
    from = resending ? from : (int) Math.min(to, Math.max(from, sentPosition - termPosition));
    long number = control.nextNumber();
    for (int at = from; at < to; at += Frames.wireLength(headers, at)) {
      checksum.stampData(log, headers, at, number++);
    }
    long nowNs = System.nanoTime();
    while (from < to) {
      int reached = carriers().current().write(log, headers, from, to);
      refused = reached == from;
      if (refused) {
        return false;
      }
      boolean several = reached - from > Frames.wireLength(headers, from);
      int batch = several ? (reached - from - 1) / longestFrame + 1 : 1;
      for (; from < reached; from += Frames.wireLength(headers, from)) {
        int span = Frames.span(headers, from);
        control.onSent(termPosition + from, span, Frames.wireLength(headers, from), batch, nowNs);
        sentPosition = Math.max(sentPosition, termPosition + from + span);
      }
    }
    return true;
  }

  /** TCP does the numbering, the checking and the pacing. It needs only each frame in its turn. */
  private boolean sendInTunnel(ByteBuffer log, DirectBuffer headers, long termPosition) {
    int to = log.limit();
    if (sentPosition < termPosition + log.position()) {
      return false; // What the last carrier may have lost goes first.
    }
    int from = (int) Math.min(to, sentPosition - termPosition);
    if (from < to && carriers().current().write(log, headers, from, to) != to) {
      return false;
    }
    for (; from < to; from += Frames.wireLength(headers, from)) {
      sentPosition += Frames.span(headers, from);
    }
    return true;
  }

  @Override
  public boolean onStatus(StatusMessageFlyweight status, long nowNs) {
    long consumed = position(status.consumptionTermId(), status.consumptionTermOffset());
    consumedPosition = Math.max(consumedPosition, consumed);
    boolean moves =
        tunnelled
            || requireNonNull(control)
                .onAck(ack.read(status, StatusMessageFlyweight.HEADER_LENGTH), consumed, nowNs);
    if (!tunnelled && refused && isSettled()) {
      moves = false;
    } else if (tunnelled) {
      // The receiver may have had what is being replayed, and the log keeps nothing that is read.
      sentPosition = Math.max(sentPosition, consumedPosition);
    }
    toDriver.accept(status);
    return moves;
  }

  @Override
  public void onNewTunnel() {
    tunnelled = replaying = true;
    sentPosition = consumedPosition;
  }

  String describe() {
    if (tunnelled) {
      return carriers().describe(route);
    }
    String window =
        control == null
            ? "a fixed window, as the peer has an external driver"
            : "a round trip of %.2f ms and a congestion window of %d KB"
                .formatted(control.roundTripNs() / 1e6, control.windowBytes() >> 10);
    return carriers().describe(route) + "; " + window;
  }

  @Override
  public void initialize(
      MediaDriver.Context context,
      CountersManager counters,
      UdpChannel channel,
      int streamId,
      int sessionId,
      long registrationId,
      int initialTermId,
      int termLength) {
    super.initialize(
        context, counters, channel, streamId, sessionId, registrationId, initialTermId, termLength);
    this.initialTermId = initialTermId;
    termShift = LogBufferDescriptor.positionBitsToShift(termLength);
  }

  @Override
  public long onStatusMessage(
      StatusMessageFlyweight status,
      InetSocketAddress receiver,
      long senderLimit,
      int initialTermId,
      int positionBitsToShift,
      long nowNs) {
    receiverLimit =
        super.onStatusMessage(
            status, receiver, receiverLimit, initialTermId, positionBitsToShift, nowNs);
    return discarded ? senderLimit : limit();
  }

  @Override
  public long onIdle(long nowNs, long senderLimit, long senderPosition, boolean endOfStream) {
    if (discarded) {
      return senderPosition + route.termLength();
    }
    if (tunnelled && sentPosition < senderPosition) {
      resend(sentPosition, (int) Math.min(reach(sentPosition), senderPosition - sentPosition));
    }
    replaying = tunnelled && sentPosition < senderPosition;
    return limit();
  }

  @Override
  public int reach(long position) {
    return route.termLength() - termOffset(position);
  }

  @Override
  public void resend(long position, int length) {
    resending = true;
    try {
      int termId =
          LogBufferDescriptor.computeTermIdFromPosition(position, termShift, initialTermId);
      requireNonNull(publication).resend(termId, termOffset(position), length);
    } finally {
      resending = false;
    }
  }

  private long limit() {
    return control == null || tunnelled
        ? receiverLimit
        : Math.min(receiverLimit, control.advance(System.nanoTime()) + sentPosition);
  }

  private long position(int termId, int termOffset) {
    return LogBufferDescriptor.computePosition(termId, termOffset, termShift, initialTermId);
  }

  private int termOffset(long position) {
    return (int) position & (route.termLength() - 1);
  }
}

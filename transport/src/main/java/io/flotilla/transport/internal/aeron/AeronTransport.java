package io.flotilla.transport.internal.aeron;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.common.io.Closer;
import com.google.common.net.HostAndPort;
import io.aeron.Aeron;
import io.aeron.ExclusivePublication;
import io.aeron.Subscription;
import io.aeron.driver.status.SystemCounterDescriptor;
import io.aeron.exceptions.AeronException;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.Interfaces;
import io.flotilla.transport.internal.net.LinkDescriber;
import io.flotilla.transport.internal.net.LocalPaths;
import io.flotilla.transport.internal.net.PathProbe;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.util.Logs;
import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.IOException;
import java.net.BindException;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.channels.DatagramChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Function;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * All links into a worker share one UDP port. A link's id gives its stream and session ids, and a
 * subscription names the session, so the driver maps no log for a stranger.
 */
final class AeronTransport implements Transport, LinkDescriber, LocalPaths {
  private static final Logger log = Logs.of(AeronTransport.class);
  private static final long BIND_WAIT_NS = SECONDS.toNanos(10);

  private final Closer parts = Closer.create();
  private final TransportProvider.Context context;
  private final Tuning tuning;
  private final ScratchDirectory scratch;
  private final PathProbe probe;
  private final Streams streams;
  private final Map<String, PathProbe.Result> pathByPeer = new ConcurrentHashMap<>();
  private final Map<String, OutboundStream> newestByPeer = new ConcurrentHashMap<>();
  private final String address;
  private volatile @Nullable Driver driver;
  private volatile boolean linked;

  /** It holds the port until the driver starts. */
  private @Nullable DatagramSocket reserved;

  private boolean closed;

  /** The running engine, and the channel through which subscriptions share its socket. */
  private record Driver(Engine engine, String channel, int port) {}

  AeronTransport(TransportProvider.Context context) throws IOException {
    this(context, false, false);
  }

  /**
   * Opens a transport.
   *
   * @param lazy whether to start the driver for the first link, which a job on one host may never
   *     open
   * @param mayUseTcp whether a link that UDP fails goes over TCP
   */
  AeronTransport(TransportProvider.Context context, boolean lazy, boolean mayUseTcp)
      throws IOException {
    this.context = context;
    tuning = Tuning.of(context.options());
    try {
      TunnelPort tunnels =
          mayUseTcp && tuning.embedded() ? parts.register(new TunnelPort(context)) : null;
      streams = new Streams(tuning, tunnels, Notices.of(context));
      scratch = parts.register(ScratchDirectory.create(tuning.sharedMemory()));
      probe = parts.register(new PathProbe(context));
      int port;
      if (lazy && tuning.embedded()) {
        reserved = parts.register(Sockets.onFreePort(context, DatagramSocket::new));
        port = reserved.getLocalPort();
      } else {
        driver = start(context);
        port = driver.port;
      }
      address =
          new PeerAddress(
                  HostAndPort.fromParts(context.advertisedHost(), port),
                  tuning.fixedWindow(),
                  tuning.receiveBuffer(),
                  tuning.longestTerm(freeSpace()),
                  tuning.embedded(),
                  tunnels == null ? 0 : tunnels.port(),
                  probe.address())
              .text();
    } catch (AeronException e) {
      close();
      throw new IOException("Aeron cannot start: " + Engine.explain(e));
    } catch (IOException | RuntimeException e) {
      close();
      throw e;
    }
  }

  Path directory() {
    return scratch.path();
  }

  @Override
  public String address() {
    return address;
  }

  @Override
  public Outbox openOutbox(long linkId, String peerAddress) throws IOException {
    PeerAddress peer = PeerAddress.parse(peerAddress);
    Engine engine = driver().engine;
    InetSocketAddress endpoint = Sockets.resolve(peer.endpoint(), context.bindAddress());
    Route route = tuning.route(path(peer, endpoint.getAddress()), peer, freeSpace());
    log.debug("Sending to {} by {}", peer.endpoint(), route);
    linked = true;
    OutboundStream stream =
        new OutboundStream(route, destination(linkId, peer, endpoint, route), streams.notices);
    Runnable forget =
        () -> {
          engine.locked(() -> streams.removeOutbound(linkId));
          newestByPeer.remove(peerAddress, stream);
          // If the peer has died on this host, it has left its directory.
          ScratchDirectory.sweep(tuning.sharedMemory());
        };
    engine.locked(() -> streams.addOutbound(linkId, stream));
    try {
      ExclusivePublication publication =
          Sockets.onFreePort(
              stream.destination.local(), local -> publish(engine, linkId, route, local, endpoint));
      newestByPeer.put(peerAddress, stream);
      return new AeronOutbox(engine, publication, stream, !isHere(endpoint.getAddress()), forget);
    } catch (IOException | RuntimeException e) {
      forget.run();
      throw e;
    }
  }

  @Override
  public Inbox openInbox(long linkId, String peerAddress) throws IOException {
    PeerAddress peer = PeerAddress.parse(peerAddress);
    Engine engine = driver().engine;
    linked = true;
    InboundStream stream = tuning.embedded() ? new InboundStream(peer.embedded(), tuning) : null;
    if (stream != null) {
      engine.locked(() -> {
        streams.addInbound(linkId, stream);
        // Within a host a datagram is as long as a batch.
        if (tuning.mtu().isPresent() || !staysOnMachine(peerAddress)) {
          streams.coalesce();
        }
      });
    }
    String filtered = driver().channel + "|session-id=" + Streams.sessionId(linkId);
    Subscription subscription =
        open(engine, client -> client.addSubscription(filtered, Streams.streamId(linkId)));
    return new AeronInbox(
        engine, subscription, stream, () -> engine.locked(() -> streams.removeInbound(linkId)));
  }

  @Override
  public Optional<String> describeLinkTo(String peerAddress) {
    return Optional.ofNullable(newestByPeer.get(peerAddress))
        .map(stream -> requireNonNull(driver).engine.command(unused -> describe(stream)));
  }

  @Override
  public Optional<String> udpPortOf(String address) {
    return Optional.of(PeerAddress.parse(address).endpoint().toString());
  }

  @Override
  public boolean staysOnMachine(String peerAddress) {
    return Interfaces.isLocalLiteral(context.advertisedHost())
        && Interfaces.isLocalLiteral(PeerAddress.parse(peerAddress).endpoint().getHost());
  }

  @Override
  public boolean work() {
    return linked && requireNonNull(driver).engine.work();
  }

  @Override
  public long retransmits() {
    return counter(SystemCounterDescriptor.RETRANSMITS_SENT);
  }

  long counter(SystemCounterDescriptor counter) {
    Driver running = driver;
    return running == null ? 0 : running.engine.counter(counter);
  }

  @Override
  public synchronized void close() {
    closed = true;
    CloseHelper.quietClose(parts);
  }

  private synchronized Driver driver() throws IOException {
    if (driver == null) {
      checkState(!closed, "the transport has been closed");
      DatagramSocket holder = requireNonNull(reserved);
      int port = holder.getLocalPort();
      holder.close();
      driver =
          start(
              new Endpoint(
                  context.bindAddress(), context.advertisedHost(), List.of(port), Map.of()));
    }
    return driver;
  }

  private Driver start(TransportProvider.Context where) throws IOException {
    Engine engine = parts.register(new Engine(tuning, scratch.path(), streams));
    Subscription anchor = Sockets.onFreePort(where, local -> bind(engine, local));
    engine.startKeeper();
    return new Driver(
        engine,
        anchor.channel().replaceFirst("\\|session-id=-?\\d+", ""),
        HostAndPort.fromString(requireNonNull(anchor.resolvedEndpoint())).getPort());
  }

  private String describe(OutboundStream stream) {
    if (!tuning.embedded()) {
      return "UDP datagrams of %d bytes through an external driver, with no offload and a fixed window"
          .formatted(stream.route.datagram());
    }
    return stream.describe()
        + "; receive offload is "
        + (streams.isCoalescing() ? "on" : "off")
        + (streams.damaged() > 0 ? "; damaged datagrams that came: " + streams.damaged() : "");
  }

  private boolean isHere(InetAddress host) {
    return host.equals(context.bindAddress());
  }

  private long freeSpace() throws IOException {
    return Files.getFileStore(scratch.path()).getUsableSpace();
  }

  private Destination destination(
      long linkId, PeerAddress peer, InetSocketAddress endpoint, Route route) throws IOException {
    boolean wanted = tuning.embedded() && tuning.offload() && route.batch() > route.datagram();
    String fault =
        wanted && pathByPeer.containsKey(peer.probe())
            ? probe
                .offloadFault(
                    peer.probe(),
                    route.datagram(),
                    route.batch() / route.datagram(),
                    route.roundTripNs())
                .orElse(null)
            : null;
    if (fault != null) {
      streams.notices.offloadFailed(Sockets.text(endpoint), fault);
    }
    return new Destination(
        linkId,
        endpoint,
        Sockets.facing(context, endpoint.getAddress()),
        tuning.sendBuffer(),
        wanted && fault == null,
        fault,
        peer.tunnelPort(),
        pathByPeer.containsKey(peer.probe()));
  }

  /** Paths are kept by peer, since those behind one address may be on different machines. */
  private PathProbe.Result path(PeerAddress peer, InetAddress host) throws IOException {
    if (!pathByPeer.containsKey(peer.probe())) {
      probe.measure(peer.probe()).ifPresent(found -> pathByPeer.put(peer.probe(), found));
    }
    PathProbe.Result known = pathByPeer.get(peer.probe());
    if (known != null) {
      return known;
    }
    return peer.tunnelPort() == 0
        ? probe.unknownPath(host)
        : probe.pathByTcp(new InetSocketAddress(host, peer.tunnelPort()));
  }

  /**
   * Without a control address the socket would listen for status messages on every address. Naming
   * an interface instead would refuse those that have no multicast flag, such as WireGuard's.
   */
  private ExclusivePublication publish(
      Engine engine, long linkId, Route route, InetSocketAddress local, InetSocketAddress peer)
      throws IOException {
    String uri =
        "aeron:udp?endpoint=%s|control=%s|mtu=%d|term-length=%d|so-sndbuf=%d|session-id=%d|linger=0"
            .formatted(
                Sockets.text(peer),
                Sockets.text(local),
                tuning.embedded() ? route.batch() : route.datagram(),
                route.termLength(),
                tuning.sendBuffer(),
                Streams.sessionId(linkId));
    // Aeron reports a taken port or a missing route late and in several ways.
    try (DatagramChannel trial = Sockets.datagram(local)) {
      trial.connect(peer);
    }
    return open(engine, client -> client.addExclusivePublication(uri, Streams.streamId(linkId)));
  }

  private Subscription bind(Engine engine, InetSocketAddress local) throws IOException {
    // The tag lets later subscriptions share this one's socket, whose port we do not know yet. Each
    // try has its own, since the driver remembers that of a port which another worker took first.
    long tag = ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE);
    String anchor =
        "aeron:udp?endpoint=%s|tags=%d|rejoin=false|so-rcvbuf=%d|rcv-wnd=%d|session-id=%d"
            .formatted(
                Sockets.text(local),
                tag,
                tuning.receiveBuffer(),
                tuning.fixedWindow(),
                Streams.sessionId(tag));
    Sockets.datagram(local).close();
    Subscription subscription =
        open(engine, client -> client.addSubscription(anchor, Streams.streamId(tag)));
    long start = System.nanoTime();
    while (subscription.resolvedEndpoint() == null) {
      if (subscription.channelStatus() < 0 || System.nanoTime() - start > BIND_WAIT_NS) {
        engine.discard(subscription);
        throw new BindException(
            "Aeron cannot listen on " + local + ": " + Engine.explain(engine.lastError()));
      }
      engine.work();
      LockSupport.parkNanos(100_000);
    }
    return subscription;
  }

  /** Opens a publication or a subscription, and puts Aeron's errors in this interface's terms. */
  private static <T> T open(Engine engine, Function<Aeron, T> command) throws IOException {
    try {
      return engine.command(command);
    } catch (AeronException e) {
      engine.checkAlive();
      String why = Engine.explain(e);
      if (why.contains("already in use")) {
        throw new BindException(why);
      } else if (why.contains("insufficient usable storage")) {
        throw new IllegalStateException("there is no space for Aeron's buffers: " + why);
      }
      throw new IOException("Aeron cannot open a link: " + why);
    }
  }
}

package io.flotilla.transport.internal.aeron;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.common.base.Splitter;
import com.google.common.io.Closer;
import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.aeron.Aeron;
import io.aeron.ExclusivePublication;
import io.aeron.Subscription;
import io.aeron.driver.MediaDriver;
import io.aeron.driver.status.SystemCounterDescriptor;
import io.aeron.exceptions.AeronException;
import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.net.PathProbe;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.IOException;
import java.net.BindException;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Consumer;
import java.util.function.Function;
import org.agrona.CloseHelper;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * All links into a worker share one UDP port. A link's id gives its stream and session ids, and a
 * subscription names the session, so the driver maps no log for a stranger.
 */
final class AeronTransport implements Transport {
  private static final Logger log = LoggerFactory.getLogger(AeronTransport.class);
  private static final Splitter PARTS = Splitter.on(' ');
  private static final long BIND_WAIT_NS = SECONDS.toNanos(10);

  private final Closer parts = Closer.create();
  private final TransportProvider.Context site;
  private final Tuning tuning;
  private final ScratchDirectory scratch;
  private final PathProbe probe;
  private final Engine engine;
  private final Map<InetAddress, Integer> payloadByHost = new ConcurrentHashMap<>();
  private final String channel;
  private final String address;
  private volatile boolean linked;

  AeronTransport(TransportProvider.Context site, Consumer<MediaDriver.Context> adjustDriver)
      throws IOException {
    this.site = site;
    tuning = Tuning.of(site.options());
    try {
      scratch = parts.register(ScratchDirectory.create(tuning.sharedMemory()));
      probe = parts.register(new PathProbe(site));
      engine = parts.register(new Engine(tuning, scratch.path(), adjustDriver));
      // The tag lets later subscriptions share this one's socket, whose port we do not know yet.
      long tag = ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE);
      Subscription anchor = Sockets.onFreePort(site, local -> bind(local, tag));
      channel = anchor.channel().replaceFirst("\\|session-id=-?\\d+", "");
      int port = HostAndPort.fromString(requireNonNull(anchor.resolvedEndpoint())).getPort();
      address =
          HostAndPort.fromParts(site.advertisedHost(), port)
              + " "
              + tuning.window()
              + " "
              + probe.address();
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
    List<String> peer = PARTS.splitToList(peerAddress);
    InetSocketAddress endpoint = Sockets.resolve(HostAndPort.fromString(peer.get(0)));
    int mtu = tuning.datagram(payload(endpoint, peer.get(2)), Integer.parseInt(peer.get(1)));
    log.debug("Sending to {} in datagrams of {} bytes", peer.get(0), mtu);
    linked = true;
    // Without an interface, the socket would listen for status messages on every address.
    ExclusivePublication publication =
        Sockets.onFreePort(
            site,
            local ->
                open(
                    local,
                    client ->
                        client.addExclusivePublication(
                            "aeron:udp?endpoint=%s|interface=%s|mtu=%d|term-length=%d|so-sndbuf=%d|session-id=%d|linger=0"
                                .formatted(
                                    text(endpoint),
                                    text(local),
                                    mtu,
                                    tuning.termLength(),
                                    tuning.sendBuffer(),
                                    session(linkId)),
                            stream(linkId))));
    return new AeronOutbox(engine, publication, !endpoint.getAddress().equals(site.bindAddress()));
  }

  @Override
  public Inbox openInbox(long linkId, String peerAddress) {
    linked = true;
    String filtered = channel + "|session-id=" + session(linkId);
    return new AeronInbox(
        engine, engine.command(client -> client.addSubscription(filtered, stream(linkId))));
  }

  @Override
  public boolean work() {
    return linked && engine.work();
  }

  @Override
  public long retransmits() {
    return counter(SystemCounterDescriptor.RETRANSMITS_SENT);
  }

  long counter(SystemCounterDescriptor counter) {
    return engine.counter(counter);
  }

  @Override
  public void close() {
    CloseHelper.quietClose(parts);
  }

  private int payload(InetSocketAddress peer, String peerProbe) throws IOException {
    if (tuning.mtu().isPresent()) {
      return tuning.mtu().getAsInt();
    }
    if (!payloadByHost.containsKey(peer.getAddress())) {
      probe
          .largestPayload(peerProbe)
          .ifPresent(found -> payloadByHost.put(peer.getAddress(), found));
    }
    return payloadByHost.getOrDefault(peer.getAddress(), probe.safePayload());
  }

  private Subscription bind(InetSocketAddress local, long tag) throws IOException {
    String anchor =
        "aeron:udp?endpoint=%s|tags=%d|rejoin=false|so-rcvbuf=%d|rcv-wnd=%d|session-id=%d"
            .formatted(text(local), tag, tuning.receiveBuffer(), tuning.window(), session(tag));
    Subscription subscription = open(local, client -> client.addSubscription(anchor, stream(tag)));
    long start = System.nanoTime();
    while (subscription.resolvedEndpoint() == null) {
      if (subscription.channelStatus() < 0 || System.nanoTime() - start > BIND_WAIT_NS) {
        engine.discard(subscription);
        throw new BindException("Aeron cannot listen on " + local + ": " + engine.lastError());
      }
      engine.work();
      LockSupport.parkNanos(100_000);
    }
    return subscription;
  }

  /** Aeron reports a taken port late and in several ways, so a plain socket tries it first. */
  private <T> T open(InetSocketAddress local, Function<Aeron, T> command) throws IOException {
    new DatagramSocket(local).close();
    try {
      return engine.command(command);
    } catch (AeronException e) {
      if (String.valueOf(e.getMessage()).contains("already in use")) {
        throw (BindException) new BindException(e.getMessage()).initCause(e);
      } else if (String.valueOf(e.getMessage()).contains("insufficient usable storage")) {
        throw new IllegalStateException(
            "there is no space for Aeron's buffers: " + e.getMessage(), e);
      }
      throw e;
    }
  }

  private static String text(InetSocketAddress address) {
    return InetAddresses.toUriString(address.getAddress()) + ":" + address.getPort();
  }

  private static int stream(long linkId) {
    return (int) linkId;
  }

  private static int session(long linkId) {
    return (int) (linkId >> 32);
  }
}

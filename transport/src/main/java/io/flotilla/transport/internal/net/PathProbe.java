package io.flotilla.transport.internal.net;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.google.common.base.Splitter;
import com.google.common.net.HostAndPort;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.offload.UdpOffload;
import io.flotilla.transport.internal.util.Threads;
import java.io.Closeable;
import java.io.IOException;
import java.net.DatagramPacket;
import java.net.Inet6Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.SocketAddress;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.IntStream;
import org.agrona.CloseHelper;

/**
 * Finds the largest UDP payload that reaches a peer in one piece, and the round trip, and answers
 * peers that ask.
 *
 * <p>A probe is the peer's token, the time and padding; the answer is the length that arrived, and
 * that time. Answers are shorter than probes and need the token, so strangers gain nothing from the
 * port.
 */
public final class PathProbe implements Closeable {
  private static final int[] COMMON_MTUS = {
    65_536, 16_384, 9_216, 9_001, 9_000, 8_896, 4_352, 4_096, 2_044, 1_500, 1_480, 1_460, 1_450,
    1_440, 1_420, 1_400, 1_380, 1_350, 1_280, 1_024, 576
  };
  private static final int SAFE_MTU = 1_280;
  private static final int MAX_PAYLOAD = 65_507;
  private static final int TRIES = 5;
  private static final int CALL_MS = 900;
  private static final int PINGS = 32;
  private static final long NEGLIGIBLE_NS = MICROSECONDS.toNanos(150);
  private static final long LONGEST_PINGING_NS = MILLISECONDS.toNanos(400);
  static final int SHORTEST_PROBE = 2 * Long.BYTES;
  static final int ANSWER = Integer.BYTES + Long.BYTES;
  static final long WAIT_NS = MILLISECONDS.toNanos(40);
  private static final long UNKNOWN = Long.MAX_VALUE;

  /** What is known of the way to a peer. */
  public record Result(int payload, long roundTripNs) {}

  /** Where a peer answers, to what token, and from where this worker asks it. */
  private record Responder(InetSocketAddress address, long token, TransportProvider.Context from) {
    static Responder parse(String text, TransportProvider.Context own) throws IOException {
      List<String> parts = Splitter.on('/').splitToList(text);
      InetSocketAddress address =
          Sockets.resolve(HostAndPort.fromString(parts.get(0)), own.bindAddress());
      return new Responder(
          address, Long.parseLong(parts.get(1)), Sockets.facing(own, address.getAddress()));
    }
  }

  private final TransportProvider.Context endpoint;
  private final DatagramChannel responder;
  private final long token = new SecureRandom().nextLong();
  private final Thread thread;

  /** Starts answering probes. */
  public PathProbe(TransportProvider.Context endpoint) throws IOException {
    this.endpoint = endpoint;
    responder = Sockets.onFreePort(endpoint, Sockets::datagram);
    thread = Threads.start("flotilla-path-probe", this::answer);
  }

  /** Returns what a peer passes to {@link #measure}. */
  public String address() throws IOException {
    return Sockets.advertised(endpoint, responder) + "/" + token;
  }

  /** Probes the path to a peer. Returns nothing if no probe of any size was answered. */
  public Optional<Result> measure(String peerAddress) throws IOException {
    Responder far = Responder.parse(peerAddress, endpoint);
    InetSocketAddress peer = far.address;
    boolean here = peer.getAddress().equals(endpoint.bindAddress());
    int limit = Interfaces.mtu(here ? InetAddress.getLoopbackAddress() : far.from.bindAddress());
    int[] payloads =
        IntStream.concat(IntStream.of(limit), IntStream.of(COMMON_MTUS).filter(mtu -> mtu < limit))
            .map(mtu -> payload(mtu, peer.getAddress()))
            .toArray();
    ByteBuffer probe = ByteBuffer.allocate(payloads[0]).putLong(0, far.token);
    try (DatagramChannel socket = Sockets.onFreePort(far.from, Sockets::datagram)) {
      Asker asker = new Asker(socket, peer, probe);
      // Several tries tell a size that never passes from a datagram that was merely lost.
      for (int i = 0; i < TRIES && asker.largest < payloads[0]; i++) {
        asker.tryPayloads(payloads, i);
      }
      if (asker.largest == 0) {
        return Optional.empty();
      }
      asker.ping();
      return Optional.of(new Result(asker.largest, here ? 0 : asker.roundTripNs));
    }
  }

  /**
   * Tries segmentation offload on the path to a peer, and says what is wrong with it, if anything.
   *
   * @param segments the most datagrams that a write will have
   */
  public Optional<String> offloadFault(
      String peerAddress, int datagram, int segments, long roundTripNs) throws IOException {
    Responder peer = Responder.parse(peerAddress, endpoint);
    try (DatagramChannel socket = Sockets.onFreePort(peer.from, Sockets::datagram)) {
      return UdpOffload.segment(socket, datagram)
          ? new OffloadProof(socket, peer.address, peer.token, datagram, segments)
              .fault(roundTripNs)
          : Optional.empty();
    }
  }

  /** Returns what to assume of a path that did not answer: a payload that nearly all carry. */
  public Result unknownPath(InetAddress peer) {
    return new Result(payload(SAFE_MTU, peer), WAIT_NS);
  }

  /** Returns the same, but with the round trip of a call to a TCP port, if that is answered. */
  public Result pathByTcp(InetSocketAddress port) {
    try (Socket call = new Socket()) {
      long startNs = System.nanoTime();
      call.connect(port, CALL_MS);
      return new Result(payload(SAFE_MTU, port.getAddress()), System.nanoTime() - startNs);
    } catch (IOException unanswered) {
      return unknownPath(port.getAddress());
    }
  }

  @Override
  public void close() {
    CloseHelper.quietClose(responder);
    Threads.join(thread);
  }

  private static int payload(int mtu, InetAddress peer) {
    return Math.min(MAX_PAYLOAD, mtu - (peer instanceof Inet6Address ? 48 : 28));
  }

  /**
   * Reads Linux's count of fragments made in a peer's version of IP. Java 17 cannot forbid
   * fragmentation.
   */
  private static long fragmentsMade(InetAddress peer) {
    try {
      if (peer instanceof Inet6Address) {
        return Files.readAllLines(Path.of("/proc/net/snmp6")).stream()
            .filter(line -> line.startsWith("Ip6FragCreates"))
            .mapToLong(line -> Long.parseLong(line.replaceFirst("\\S+\\s+", "")))
            .sum();
      }
      List<String> ip = Files.readAllLines(Path.of("/proc/net/snmp"));
      int column = Splitter.on(' ').splitToList(ip.get(0)).indexOf("FragCreates");
      return Long.parseLong(Splitter.on(' ').splitToList(ip.get(1)).get(column));
    } catch (IOException | RuntimeException notLinux) {
      return 0;
    }
  }

  private void answer() {
    ByteBuffer probe = ByteBuffer.allocate(MAX_PAYLOAD);
    while (responder.isOpen()) {
      try {
        SocketAddress asker = responder.receive(probe.clear());
        if (probe.position() >= SHORTEST_PROBE && probe.getLong(0) == token) {
          ByteBuffer answer = ByteBuffer.allocate(ANSWER);
          responder.send(
              answer.putInt(probe.position()).putLong(probe.getLong(Long.BYTES)).flip(), asker);
        }
      } catch (IOException e) {
        // Either we are closing, or a firewall refused one answer and the asker will try again.
      }
    }
  }

  /** One measurement of one path. */
  private static final class Asker {
    private final DatagramChannel socket;
    private final InetSocketAddress peer;
    private final ByteBuffer probe;
    private final Set<Integer> whole = new HashSet<>();
    int largest;
    long roundTripNs = UNKNOWN;

    Asker(DatagramChannel socket, InetSocketAddress peer, ByteBuffer probe) {
      this.socket = socket;
      this.peer = peer;
      this.probe = probe;
    }

    /**
     * Sends each payload that is longer than the best so far, longest first, and waits for the
     * answers.
     */
    void tryPayloads(int[] payloads, int triesBefore) throws IOException {
      int longest = 0;
      long fragments = fragmentsMade(peer.getAddress());
      for (int i = 0; i < payloads.length && payloads[i] > largest; i++) {
        // Once a router has reported its MTU the kernel splits larger datagrams, and they all pass.
        long before = fragments;
        boolean sent = send(payloads[i]);
        fragments = fragmentsMade(peer.getAddress());
        if (sent && fragments == before) {
          whole.add(payloads[i]);
          longest = Math.max(longest, payloads[i]);
        } else {
          whole.remove(payloads[i]);
        }
      }
      if (longest > 0) {
        await(longest, roundTripNs == UNKNOWN ? WAIT_NS << triesBefore : WAIT_NS + roundTripNs);
      }
    }

    /**
     * The first answers waited for code to be loaded and for a core, which can make a short path
     * seem a thousand times longer. A path's own delay repeats, and such waits seldom do.
     */
    void ping() throws IOException {
      long startNs = System.nanoTime();
      for (int i = 0; i < PINGS && roundTripNs > NEGLIGIBLE_NS; i++) {
        long expectedNs = roundTripNs;
        long sentNs = System.nanoTime();
        if (send(SHORTEST_PROBE)) {
          await(SHORTEST_PROBE, WAIT_NS + roundTripNs);
        }
        long nowNs = System.nanoTime();
        boolean repeated = Math.abs(nowNs - sentNs - expectedNs) < expectedNs / 8;
        if (nowNs - startNs > (repeated ? WAIT_NS : LONGEST_PINGING_NS)) {
          return;
        }
      }
    }

    private boolean send(int payload) {
      try {
        socket.send(probe.clear().putLong(Long.BYTES, System.nanoTime()).limit(payload), peer);
        return true;
      } catch (IOException refusedLocally) {
        return false;
      }
    }

    /** Takes answers until that for one payload has come, or the time is up. */
    private void await(int payload, long waitNs) throws IOException {
      ByteBuffer answer = ByteBuffer.allocate(ANSWER);
      DatagramPacket packet = new DatagramPacket(answer.array(), ANSWER);
      long deadlineNs = System.nanoTime() + waitNs;
      for (long leftNs = waitNs; leftNs > 0; leftNs = deadlineNs - System.nanoTime()) {
        try {
          socket.socket().setSoTimeout((int) NANOSECONDS.toMillis(leftNs) + 1);
          socket.socket().receive(packet);
        } catch (SocketTimeoutException noMore) {
          return;
        }
        int length = answer.getInt(0);
        long tookNs = System.nanoTime() - answer.getLong(Integer.BYTES);
        if (tookNs >= 0 && (whole.contains(length) || length == SHORTEST_PROBE)) {
          roundTripNs = Math.min(roundTripNs, tookNs);
          largest = Math.max(largest, length);
          if (length == payload) {
            return;
          }
        }
      }
    }
  }
}

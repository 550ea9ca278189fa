package io.flotilla.transport.internal.net;

import com.google.common.base.Splitter;
import com.google.common.net.HostAndPort;
import com.google.common.primitives.Ints;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.util.Threads;
import java.io.Closeable;
import java.io.IOException;
import java.net.DatagramPacket;
import java.net.DatagramSocket;
import java.net.Inet6Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.OptionalInt;
import java.util.Set;
import java.util.stream.IntStream;
import org.agrona.CloseHelper;

/**
 * Finds the largest UDP payload that reaches a peer in one piece, and answers peers that ask.
 *
 * <p>A probe is the peer's token and padding; the answer is the length that arrived. Answers are
 * shorter than probes and need the token, so strangers gain nothing from the port.
 */
public final class PathProbe implements Closeable {
  private static final int[] COMMON_MTUS = {
    65_536, 16_384, 9_216, 9_001, 9_000, 8_896, 4_352, 4_096, 2_044, 1_500, 1_480, 1_460, 1_450,
    1_440, 1_420, 1_400, 1_380, 1_350, 1_280, 1_024, 576
  };
  private static final int SAFE_MTU = 1_280;
  private static final int MAX_PAYLOAD = 65_507;
  private static final int TRIES = 5;
  private static final int WAIT_MS = 40;

  private final TransportProvider.Context site;
  private final DatagramChannel responder;
  private final long token = new SecureRandom().nextLong();
  private final Thread thread;

  /** Starts answering probes. */
  public PathProbe(TransportProvider.Context site) throws IOException {
    this.site = site;
    responder = Sockets.onFreePort(site, Sockets::datagram);
    thread = Threads.start("flotilla-path-probe", this::answer);
  }

  /** Returns what a peer passes to {@link #largestPayload}. */
  public String address() throws IOException {
    return Sockets.advertised(site, responder) + "/" + token;
  }

  /** Probes the path to a peer. Returns nothing if no probe of any size was answered. */
  public OptionalInt largestPayload(String peerAddress) throws IOException {
    List<String> parts = Splitter.on('/').splitToList(peerAddress);
    InetSocketAddress peer = Sockets.resolve(HostAndPort.fromString(parts.get(0)));
    boolean here = peer.getAddress().equals(site.bindAddress());
    int limit = Interfaces.mtu(here ? InetAddress.getLoopbackAddress() : site.bindAddress());
    int[] payloads =
        IntStream.concat(IntStream.of(limit), IntStream.of(COMMON_MTUS).filter(mtu -> mtu < limit))
            .map(this::payload)
            .toArray();
    ByteBuffer probe = ByteBuffer.allocate(payloads[0]).putLong(0, Long.parseLong(parts.get(1)));
    int best = 0;
    try (DatagramChannel socket = Sockets.onFreePort(site, Sockets::datagram)) {
      // Several tries tell a size that never passes from a datagram that was merely lost.
      for (int i = 0; i < TRIES && best < payloads[0]; i++) {
        Set<Integer> whole = new HashSet<>();
        for (int payload : payloads) {
          if (payload > best && sendWhole(socket, probe.clear().limit(payload), peer)) {
            whole.add(payload);
          }
        }
        best = Math.max(best, largestAnswer(socket.socket(), whole));
      }
    }
    return best == 0 ? OptionalInt.empty() : OptionalInt.of(best);
  }

  /** Returns a payload that nearly every path carries. */
  public int safePayload() {
    return payload(SAFE_MTU);
  }

  @Override
  public void close() {
    CloseHelper.quietClose(responder);
    Threads.join(thread);
  }

  private int payload(int mtu) {
    return Math.min(MAX_PAYLOAD, mtu - (site.bindAddress() instanceof Inet6Address ? 48 : 28));
  }

  /** Once a router has reported its MTU the kernel splits larger datagrams, and they all pass. */
  private static boolean sendWhole(DatagramChannel socket, ByteBuffer probe, SocketAddress peer) {
    long before = fragmentsMade();
    try {
      socket.send(probe, peer);
    } catch (IOException refusedLocally) {
      return false;
    }
    return fragmentsMade() == before;
  }

  /** Reads Linux's count of IP fragments made. Java 17 cannot forbid fragmentation. */
  private static long fragmentsMade() {
    try {
      List<String> ip = Files.readAllLines(Path.of("/proc/net/snmp"));
      int column = Splitter.on(' ').splitToList(ip.get(0)).indexOf("FragCreates");
      long made = Long.parseLong(Splitter.on(' ').splitToList(ip.get(1)).get(column));
      Path ipv6 = Path.of("/proc/net/snmp6");
      for (String line : Files.exists(ipv6) ? Files.readAllLines(ipv6) : List.<String>of()) {
        if (line.startsWith("Ip6FragCreates")) {
          made += Long.parseLong(line.replaceFirst("\\S+\\s+", ""));
        }
      }
      return made;
    } catch (IOException | RuntimeException notLinux) {
      return 0;
    }
  }

  private static int largestAnswer(DatagramSocket socket, Set<Integer> sent) throws IOException {
    DatagramPacket answer = new DatagramPacket(new byte[Integer.BYTES], Integer.BYTES);
    int largest = 0;
    socket.setSoTimeout(WAIT_MS);
    try {
      for (int i = 0; i < 2 * sent.size() && largest < Collections.max(sent); i++) {
        socket.receive(answer);
        int length = Ints.fromByteArray(answer.getData());
        largest = sent.contains(length) ? Math.max(largest, length) : largest;
      }
      return largest;
    } catch (SocketTimeoutException noMore) {
      return largest;
    }
  }

  private void answer() {
    ByteBuffer probe = ByteBuffer.allocate(MAX_PAYLOAD);
    while (responder.isOpen()) {
      try {
        SocketAddress asker = responder.receive(probe.clear());
        if (probe.position() >= Long.BYTES && probe.getLong(0) == token) {
          responder.send(ByteBuffer.wrap(Ints.toByteArray(probe.position())), asker);
        }
      } catch (IOException e) {
        // Either we are closing, or a firewall refused one answer and the asker will try again.
      }
    }
  }
}

package io.flotilla.transport.internal.net;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.net.HostAndPort;
import com.google.common.primitives.Ints;
import io.flotilla.transport.internal.util.Threads;
import java.io.IOException;
import java.net.DatagramPacket;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;

@EnabledOnOs(OS.LINUX) // Elsewhere loopback has only one address.
class PathProbeTest {
  private static final int DELAY_MS = 300;
  private static final int PAYLOAD = 1392;

  @Test
  void measuresAPathWhoseRoundTripOutlastsSeveralTries() throws IOException {
    PathProbe.Result path = measure(DELAY_MS);
    assertThat(path.payload()).isEqualTo(PAYLOAD);
    assertThat(path.roundTripNs()).isGreaterThanOrEqualTo(MILLISECONDS.toNanos(DELAY_MS));
  }

  @Test
  void slowFirstAnswersDoNotMakeAPathLong() throws IOException {
    assertThat(measure(0).roundTripNs()).isLessThan(MILLISECONDS.toNanos(DELAY_MS));
  }

  private static PathProbe.Result measure(int pingDelayMs) throws IOException {
    Endpoint endpoint =
        new Endpoint(InetAddress.getLoopbackAddress(), "127.0.0.1", List.of(0), Map.of());
    Thread relay;
    PathProbe.Result path;
    try (PathProbe asker = new PathProbe(endpoint);
        PathProbe peer = new PathProbe(endpoint);
        DatagramSocket hop = new DatagramSocket(0, InetAddress.getByName("127.0.0.2"))) {
      String address = peer.address();
      int slash = address.indexOf('/');
      InetSocketAddress far =
          Sockets.resolve(HostAndPort.fromString(address.substring(0, slash)), null);
      hop.setReceiveBufferSize(1 << 20);
      relay = Threads.start("slow-hop", () -> carry(hop, far, pingDelayMs));
      path =
          asker.measure("127.0.0.2:" + hop.getLocalPort() + address.substring(slash)).orElseThrow();
    }
    Threads.join(relay);
    return path;
  }

  /** Drops long probes, and delays the answers, until the socket is closed. */
  private static void carry(DatagramSocket hop, SocketAddress far, int pingDelayMs) {
    SocketAddress asker = null;
    try {
      while (true) {
        DatagramPacket packet = new DatagramPacket(new byte[1 << 16], 1 << 16);
        hop.receive(packet);
        if (packet.getSocketAddress().equals(far)) {
          packet.setSocketAddress(asker);
          boolean ping = Ints.fromByteArray(packet.getData()) == PathProbe.SHORTEST_PROBE;
          CompletableFuture.delayedExecutor(ping ? pingDelayMs : DELAY_MS, MILLISECONDS)
              .execute(() -> send(hop, packet));
        } else if (packet.getLength() <= PAYLOAD) {
          asker = packet.getSocketAddress();
          packet.setSocketAddress(far);
          hop.send(packet);
        }
      }
    } catch (IOException closed) {
      // The test is over.
    }
  }

  private static void send(DatagramSocket hop, DatagramPacket packet) {
    try {
      hop.send(packet);
    } catch (IOException closed) {
      // The test is over.
    }
  }
}

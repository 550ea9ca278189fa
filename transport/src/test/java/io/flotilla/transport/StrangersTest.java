package io.flotilla.transport;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.net.HostAndPort;
import io.aeron.protocol.HeaderFlyweight;
import io.aeron.protocol.SetupFlyweight;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.net.DatagramPacket;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import net.jqwik.api.Assume;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Junk on the data ports of a job that this test runs on loopback. */
class StrangersTest {
  @ParameterizedTest
  @ValueSource(strings = {"aeron-udp", "tcp"})
  void junkAndStaleSendersChangeNoResultAndMapNoMemory(String name, @TempDir Path shared) {
    ThreadLocal<String> address = new ThreadLocal<>();
    TransportProvider real = Providers.all().get(name);
    TransportProvider watched =
        new TransportProvider() {
          @Override
          public String name() {
            return name;
          }

          @Override
          public Transport open(TransportProvider.Context context) throws IOException {
            Transport transport = real.open(context);
            address.set(transport.address());
            return transport;
          }
        };
    Map<Setting, String> settings =
        Map.of(Setting.SECRET, "secret", Setting.TRANSPORT_OPTIONS, "shm-dir=" + shared);
    List<float[]> means =
        Groups.run(
            2,
            watched,
            rank -> settings,
            group -> {
              Communicator communicator = group.openCommunicator();
              float[] mean = null;
              for (int round = 0; round < 3; round++) {
                for (MatchResult port :
                    Pattern.compile("127\\.0\\.0\\.1:(\\d+)")
                        .matcher(address.get())
                        .results()
                        .toList()) {
                  pester(
                      new InetSocketAddress(
                          InetAddress.getLoopbackAddress(), Integer.parseInt(port.group(1))),
                      name.equals("tcp"),
                      new Random(round));
                }
                mean = Groups.average(communicator, Groups.values(1, group.rank(), 100_000));
              }
              try (Stream<Path> files = Files.walk(shared)) {
                assertThat(files.filter(file -> file.getParent().endsWith("images")).count())
                    .isEqualTo(name.equals("tcp") ? 0 : 2);
              }
              Groups.average(communicator, new float[1]);
              return mean;
            });
    Groups.assertMean(means, 1, 100_000);
  }

  @Property(tries = 20, seed = "8")
  void tcpRefusesALengthBeyondItsBound(@ForAll long length) throws Exception {
    Assume.that(length < 0 || length > 1 << 17);
    try (Transport tcp =
            Providers.all()
                .get("tcp")
                .open(
                    new Endpoint(
                        InetAddress.getLoopbackAddress(), "127.0.0.1", List.of(0), Map.of()));
        Inbox inbox = tcp.openInbox(5, tcp.address());
        Socket sender =
            new Socket(
                InetAddress.getLoopbackAddress(),
                HostAndPort.fromString(tcp.address()).getPort())) {
      sender.getOutputStream().write(ByteBuffer.allocate(16).putLong(5).putLong(length).array());
      assertThatThrownBy(() -> Together.await("a message", () -> inbox.poll() != null))
          .isInstanceOf(IOException.class)
          .hasMessageContaining("impossible length");
    }
  }

  private static void pester(InetSocketAddress port, boolean tcp, Random random)
      throws IOException {
    for (int i = 0; i < 300; i++) {
      byte[] junk = new byte[64];
      random.nextBytes(junk);
      if (tcp) {
        try (Socket socket = new Socket(port.getAddress(), port.getPort())) {
          socket.getOutputStream().write(junk, 0, i % 20);
        }
        continue;
      }
      if (i % 2 == 0) {
        // What the sender of an earlier job would say, asking for a log of 3 GB.
        SetupFlyweight setup = new SetupFlyweight(ByteBuffer.wrap(junk));
        setup
            .termLength(1 << 30)
            .mtuLength(1408)
            .termOffset(0)
            .version(HeaderFlyweight.CURRENT_VERSION)
            .headerType(HeaderFlyweight.HDR_TYPE_SETUP)
            .frameLength(SetupFlyweight.HEADER_LENGTH);
      }
      try (DatagramSocket socket = new DatagramSocket(0, InetAddress.getLoopbackAddress())) {
        socket.send(
            new DatagramPacket(junk, i % 2 == 0 ? SetupFlyweight.HEADER_LENGTH : i % 64, port));
      }
    }
  }
}

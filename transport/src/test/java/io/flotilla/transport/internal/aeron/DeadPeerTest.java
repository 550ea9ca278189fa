package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.aeron.driver.status.SystemCounterDescriptor;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What a worker keeps for, and sends to, a peer that is gone. */
class DeadPeerTest {
  @TempDir Path shared;

  @Test
  @Tag("slow")
  void twentyDeathsLeaveNoLogAndNoTraffic() throws Exception {
    try (AeronTransport survivor = new AeronTransport(endpoint())) {
      InetSocketAddress last = null;
      for (long link = 2; link <= 40; link += 2) {
        last = linkToAPeerThatDies(survivor, link);
      }
      try (DatagramChannel grave = DatagramChannel.open().bind(last)) {
        grave.configureBlocking(false);
        Together.await("the logs to be freed", () -> logs() == 0);
        assertThat(grave.receive(ByteBuffer.allocate(64))).isNull();
      }
      long statusMessages = survivor.counter(SystemCounterDescriptor.STATUS_MESSAGES_SENT);
      Thread.sleep(100);
      assertThat(survivor.counter(SystemCounterDescriptor.STATUS_MESSAGES_SENT))
          .isEqualTo(statusMessages);
    }
  }

  @Test
  void theLinksOfAWorkerThatHasLeftAreClosedByTheNextRound() {
    TransportProvider udp = Providers.all().get("aeron-udp");
    Groups.run(
        2,
        udp,
        rank -> Map.of(Setting.TRANSPORT_OPTIONS, "shm-dir=" + shared),
        group -> {
          Communicator communicator = group.openCommunicator();
          Groups.average(communicator, new float[10]);
          assertThat(logs()).isPositive();
          // Rank 0 hears the goodbye while it is still in the last round that they share.
          Groups.through(
              new float[10],
              payload ->
                  communicator.round(
                      1,
                      payload,
                      attempt -> {
                        attempt.allReduceMean(payload);
                        if (group.rank() == 0) {
                          assertThatCode(() ->
                                  Together.await("the goodbye", () -> !group.isAnyOtherRunning()))
                              .doesNotThrowAnyException();
                        }
                      }));
          if (group.rank() == 0) {
            Groups.average(communicator, new float[10]);
            Together.await("the logs to be freed", () -> logs() == 0);
          }
          return null;
        });
  }

  @Test
  void aWorkerWhoseJobHasFailedFreesItsLinksBeforeItCloses() {
    Groups.run(
        2,
        Providers.all().get("aeron-udp"),
        rank -> Map.of(Setting.TRANSPORT_OPTIONS, "shm-dir=" + shared),
        group -> {
          Communicator communicator = group.openCommunicator();
          assertThatThrownBy(
                  () -> {
                    Groups.average(communicator, new float[10]);
                    Groups.average(communicator, new float[] {Float.NaN});
                  })
              .hasMessageContaining("NaN");
          Together.await("the logs to be freed", () -> logs() == 0);
          return null;
        });
  }

  /** The peer ends with data unread and more unsent. Returns the address that it had. */
  private InetSocketAddress linkToAPeerThatDies(Transport survivor, long link) throws Exception {
    AeronTransport peer = new AeronTransport(endpoint());
    try (Outbox out = survivor.openOutbox(link, peer.address());
        Inbox in = survivor.openInbox(link + 1, peer.address());
        peer) {
      Outbox peerOut = peer.openOutbox(link + 1, survivor.address());
      Inbox peerIn = peer.openInbox(link, survivor.address());
      Together.await(
          "a message each way",
          () -> {
            fill(out);
            fill(peerOut);
            return in.poll() != null && peerIn.poll() != null;
          });
      fill(out);
      return new InetSocketAddress(
          InetAddress.getLoopbackAddress(), PeerAddress.parse(peer.address()).endpoint().getPort());
    }
  }

  private static void fill(Outbox outbox) throws IOException {
    while (outbox.claim(outbox.maxMessageLength()) != null) {
      outbox.commit();
    }
  }

  private Endpoint endpoint() {
    return new Endpoint(
        InetAddress.getLoopbackAddress(),
        "127.0.0.1",
        List.of(0),
        Map.of("shm-dir", shared.toString()));
  }

  private long logs() throws IOException {
    try (Stream<Path> files = Files.walk(shared)) {
      return files.filter(file -> file.toString().endsWith(".logbuffer")).count();
    } catch (UncheckedIOException deletedMeanwhile) {
      return Long.MAX_VALUE;
    }
  }
}

package io.flotilla.transport.internal.control;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.seal.JobKeys;
import io.flotilla.transport.internal.util.Threads;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.net.InetAddress;
import java.net.NetworkInterface;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicReference;
import org.agrona.CloseHelper;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

class RendezvousTest {
  private final String address = Together.freeAddress();

  @ParameterizedTest
  @ValueSource(ints = {0, 1, 2})
  void workersMayStartInAnyOrder(int last) {
    List<List<Integer>> ranks =
        Together.run(
            3,
            rank -> {
              Thread.sleep(rank == last ? 400 : 0);
              try (Group group = join(rank, 3, Map.of())) {
                Groups.average(group.openCommunicator(), new float[1]);
                return group.ranksAtLastRound();
              }
            });
    assertThat(ranks).containsOnly(List.of(0, 1, 2));
  }

  @Test
  void aRankThatNeverArrivesIsNamed() {
    assertThat(Together.failures(2, i -> join(2 * i, 3, Map.of(Setting.JOIN_TIMEOUT, "1s"))))
        .allMatch(m -> m.contains("rank 1 did not arrive"));
    assertThatThrownBy(() -> join(1, 2, Map.of(Setting.JOIN_TIMEOUT, "1s")))
        .hasMessageContaining("rank 0 did not arrive");
    assertThat(Together.libraryThreads()).isEmpty();
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void aDuplicateRankIsRefusedAtOnce(int twice) {
    List<Integer> ranks = twice == 0 ? List.of(0, 0) : List.of(0, 1, 1);
    assertThat(
            Together.failures(
                ranks.size(), i -> join(ranks.get(i), 3, Map.of(Setting.JOIN_TIMEOUT, "1h"))))
        .allMatch(m -> m.contains("duplicate rank " + twice));
  }

  @Test
  void aPortThatAnotherProgramHoldsIsNamed() throws IOException {
    int port = HostAndPort.fromString(address).getPort();
    try (ServerSocket other = new ServerSocket(port, 5, InetAddress.getLoopbackAddress())) {
      assertThatThrownBy(() -> join(0, 2, Map.of(Setting.JOIN_TIMEOUT, "1s")))
          .hasMessageContaining("cannot listen at the rendezvous 127.0.0.1:" + other.getLocalPort())
          .hasMessageNotContaining("did not arrive");
    }
  }

  @Test
  void aDifferentSizeOrTransportIsAnErrorOnBoth() {
    assertThat(Together.failures(2, rank -> join(rank, 2 + rank, Map.of())))
        .allMatch(m -> m.contains("FLOTILLA_SIZE is"));
    assertThat(
            Together.failures(
                2, rank -> join(rank, 2, Map.of(Setting.TRANSPORT, rank == 0 ? "tcp" : "memory"))))
        .allMatch(
            m -> m.contains("FLOTILLA_TRANSPORT is") && m.contains("tcp") && m.contains("memory"));
  }

  @ParameterizedTest
  @EnumSource(names = {"SECRET", "JOB_ID"})
  void anotherSecretOrJobIsNamedOnBoth(Setting setting) {
    List<String> failures =
        Together.failures(
            2, rank -> join(rank, 2, Map.of(setting, "value-" + rank, Setting.JOIN_TIMEOUT, "2s")));
    assertThat(failures)
        .allMatch(m ->
            m.contains(setting.variable()) && m.contains("value-") == (setting == Setting.JOB_ID));
  }

  @Test
  void anotherProtocolVersionIsNamed() throws Exception {
    FutureTask<Group> host = new FutureTask<>(() -> join(0, 2, Map.of(Setting.JOIN_TIMEOUT, "2s")));
    Threads.start("test-host", host);
    try (Socket socket = connect()) {
      socket
          .getOutputStream()
          .write(new Codec(new JobKeys(Optional.empty())).greeting().putInt(4, 99).array());
      assertThatThrownBy(() -> host.get(30, SECONDS)).hasMessageContaining("protocol version 99");
    }
  }

  @Test
  void strangersNeitherJoinNorStallTheJob() throws Exception {
    Map<Setting, String> ours = Map.of(Setting.SECRET, "ours", Setting.TRANSPORT, "tcp");
    List<Socket> strangers = new ArrayList<>();
    List<float[]> means =
        Together.run(
            2,
            rank -> {
              if (rank == 1) {
                for (int i = 0; i < 600; i++) {
                  byte[] junk = new byte[i % 3 * 50];
                  new Random(i).nextBytes(junk);
                  strangers.add(connect());
                  strangers.get(i).getOutputStream().write(junk);
                }
                assertThatThrownBy(() -> join(1, 2, Map.of(Setting.SECRET, "theirs")))
                    .hasMessageContaining("FLOTILLA_SECRET differs");
                assertThatThrownBy(() -> join(1, 2, Map.of()))
                    .hasMessageContaining("FLOTILLA_SECRET differs");
              }
              try (Group group = join(rank, 2, ours)) {
                return Groups.average(group.openCommunicator(), Groups.values(1, rank, 10));
              }
            });
    strangers.forEach(CloseHelper::quietClose);
    Groups.assertMean(means, 1, 10);
  }

  @Test
  void aRunningJobRefusesADuplicateAndGoesOn() {
    List<float[]> means =
        Together.run(
            2,
            rank -> {
              try (Group group = join(rank, 2, Map.of())) {
                assertThatThrownBy(() -> join(rank, 2, Map.of()))
                    .hasMessageContaining("duplicate rank " + rank);
                return Groups.average(group.openCommunicator(), Groups.values(1, rank, 10));
              }
            });
    Groups.assertMean(means, 1, 10);
  }

  @Test
  void oneJobMayFollowAnotherAtTheSameAddress() {
    List<List<Float>> means =
        Together.run(
            3,
            rank -> {
              List<Float> own = new ArrayList<>();
              for (int job = 0; job < 5; job++) {
                try (Group group = join(rank, 3, Map.of())) {
                  own.add(Groups.average(group.openCommunicator(), new float[] {rank + job})[0]);
                }
              }
              return own;
            });
    assertThat(means).containsOnly(List.of(1f, 2f, 3f, 4f, 5f));
  }

  @Test
  void nothingListensBeyondLoopbackWithoutASecret() {
    Settings open = Groups.settings(0, 2, address, Map.of());
    assertThatThrownBy(() -> Endpoint.checkMayListen(open, InetAddresses.forString("192.0.2.1")))
        .hasMessageContaining("FLOTILLA_SECRET")
        .hasMessageContaining("FLOTILLA_TRUSTED_NETWORK");
  }

  @Test
  void anInterfaceIsPickedByNameOrSubnetAndNoMatchListsTheRealOnes() throws IOException {
    String loopback = NetworkInterface.getByInetAddress(InetAddress.getLoopbackAddress()).getName();
    for (String choice : List.of(loopback, "127.0.0.0/8", "127.0.0.1")) {
      assertThat(
              Endpoint.choose(
                      Groups.settings(0, 2, address, Map.of(Setting.INTERFACE, choice)), null)
                  .advertisedHost())
          .isEqualTo("127.0.0.1");
    }
    assertThatThrownBy(() -> join(0, 2, Map.of(Setting.INTERFACE, "nosuch0")))
        .hasMessageContaining("'nosuch0'")
        .hasMessageContaining(loopback + " (");
  }

  @Test
  void aLaunchersAllGatherStandsInForTheAddress() {
    List<String> offered = new CopyOnWriteArrayList<>();
    CountDownLatch all = new CountDownLatch(3);
    List<float[]> means =
        Together.run(
            3,
            rank -> {
              Settings settings =
                  Settings.of(Map.of(Setting.RANK, "" + rank, Setting.SIZE, "3"), Map.of());
              try (Group group =
                  Group.join(
                      settings,
                      Providers.find(settings),
                      own -> {
                        offered.add(own);
                        all.countDown();
                        assertThat(Uninterruptibles.awaitUninterruptibly(all, 60, SECONDS))
                            .isTrue();
                        return offered;
                      })) {
                return Groups.average(group.openCommunicator(), Groups.values(1, rank, 10));
              }
            });
    Groups.assertMean(means, 1, 10);
  }

  private Group join(int rank, int size, Map<Setting, String> more) {
    return Groups.join(Groups.settings(rank, size, address, more));
  }

  private Socket connect() throws Exception {
    AtomicReference<Socket> socket = new AtomicReference<>();
    Together.await(
        "rank 0",
        () ->
            catchThrowable(() ->
                socket.set(
                    new Socket(
                        InetAddress.getLoopbackAddress(),
                        HostAndPort.fromString(address).getPort())))
                == null);
    return socket.get();
  }
}

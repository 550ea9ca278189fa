package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.net.HostAndPort;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.net.PathProbe;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class TuningTest {
  private static final long ROOMY = 8L << 30;

  @ParameterizedTest
  @CsvSource({
    "0, 8192, true, 512",
    "0.1, 8192, true, 1024",
    "2, 8192, true, 8192",
    "20, 8192, true, 32768",
    "300, 8192, true, 32768",
    "20, 256, true, 4096",
    "20, 20, true, 2048",
    "20, 8192, false, 2048"
  })
  void theTermFollowsTheRoundTripAndTheFreeSpace(
      double roundTripMs, long freeMb, boolean peerEmbedded, int termKb) throws IOException {
    Route route = route(Tuning.of(Map.of()), 1_472, roundTripMs, freeMb << 20, peerEmbedded);
    assertThat(route.termLength()).isEqualTo(termKb << 10);
    assertThat(route.acknowledged()).isEqualTo(peerEmbedded);
  }

  @Test
  void theUsersTermAndDatagramComeBeforeTheProbes() throws IOException {
    Tuning chosen = Tuning.of(Map.of("term-length", "64m", "mtu", "600"));
    assertThat(route(chosen, 1_472, 1, ROOMY, true))
        .extracting(Route::termLength, Route::datagram, Route::batch)
        .containsExactly(64 << 20, 576, 64 * 576);
  }

  @Test
  void theWindowAndTheDatagramFollowTheRealSocketBuffer() throws IOException {
    Tuning stock = Tuning.of(Map.of("so-rcvbuf", "100k", "rcv-wnd", "1m"));
    assertThat(stock.fixedWindow()).isEqualTo(100 << 10);
    assertThat(route(stock, 65_507, 0, ROOMY, true).datagram()).isEqualTo(34_112);
    assertThat(route(stock, 1_472, 0, ROOMY, true))
        .extracting(Route::datagram, Route::batch)
        .containsExactly(1_472, 23 * 1_472);
    assertThat(Tuning.of(Map.of("so-rcvbuf", "1g")).receiveBuffer())
        .isEqualTo(Sockets.grantedReceiveBuffer(1 << 30))
        .isLessThan(1 << 30);
  }

  @Test
  void aBadSizeIsNamed() {
    assertThatThrownBy(() -> Tuning.of(Map.of("mtu", "big"))).hasMessageContaining("mtu is 'big'");
    assertThatThrownBy(() -> Tuning.of(Map.of("term-length", "3m")))
        .hasMessageContaining("power of two");
    assertThatThrownBy(() -> Tuning.of(Map.of("offload", "no")))
        .hasMessageContaining("offload is 'no'");
  }

  @ParameterizedTest
  @ValueSource(strings = {"1s", "1h"})
  void anyTimeoutGivesADriverThatWorks(String timeout) {
    List<float[]> means =
        Groups.run(
            2,
            new AeronUdpProvider(),
            rank -> Map.of(Setting.TIMEOUT, timeout),
            group -> Groups.average(group.openCommunicator(), Groups.values(1, group.rank(), 99)));
    Groups.assertMean(means, 1, 99);
  }

  /** Returns the route to a peer with the same options, and so much free space. */
  private static Route route(
      Tuning tuning, int payload, double roundTripMs, long peerSpace, boolean peerEmbedded) {
    PeerAddress peer =
        new PeerAddress(
            HostAndPort.fromParts("::1", 1),
            tuning.fixedWindow(),
            tuning.receiveBuffer(),
            tuning.longestTerm(peerSpace),
            peerEmbedded,
            0,
            "probe");
    PathProbe.Result path = new PathProbe.Result(payload, (long) (1e6 * roundTripMs));
    return tuning.route(path, PeerAddress.parse(peer.text()), ROOMY);
  }
}

package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class TuningTest {
  @Test
  void theWindowAndTheDatagramFollowTheRealSocketBuffer() throws IOException {
    Tuning stock = Tuning.of(Map.of("so-rcvbuf", "100k", "rcv-wnd", "1m"));
    assertThat(stock.window()).isEqualTo(100 << 10);
    assertThat(stock.datagram(65_507, stock.window())).isEqualTo(34_112);
    assertThat(stock.datagram(1_472, stock.window())).isEqualTo(1_472);
    assertThat(Tuning.of(Map.of("so-rcvbuf", "1g")).receiveBuffer())
        .isEqualTo(Sockets.grantedReceiveBuffer(1 << 30))
        .isLessThan(1 << 30);
  }

  @Test
  void aBadSizeIsNamed() {
    assertThatThrownBy(() -> Tuning.of(Map.of("mtu", "big"))).hasMessageContaining("mtu is 'big'");
    assertThatThrownBy(() -> Tuning.of(Map.of("term-length", "3m")))
        .hasMessageContaining("power of two");
  }

  @ParameterizedTest
  @ValueSource(strings = {"1s", "1h"})
  void anyTimeoutGivesADriverThatWorks(String timeout) {
    List<float[]> means =
        Groups.run(
            2,
            new AeronUdpProvider(),
            rank -> Map.of(Setting.TIMEOUT, timeout),
            group -> Groups.average(group.openLane(), Groups.values(1, group.rank(), 99)));
    Groups.assertMean(means, 1, 99);
  }
}

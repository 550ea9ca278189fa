package io.flotilla.transport.internal.lanes;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.transport.Transport;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.net.Endpoint;
import java.io.IOException;
import java.net.InetAddress;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class LaneCountTest {
  private record Machine(Cores cores, int room) implements LaneProvider {
    @Override
    public String name() {
      return "test";
    }

    @Override
    public Transport open(Context context) {
      throw new AssertionError("counting opens nothing");
    }

    @Override
    public int lanesWithRoom(Context context) {
      return room;
    }
  }

  @ParameterizedTest
  @CsvSource({
    "10.0.0.1, 1, 0, 9, 1",
    "10.0.0.1, 2, 0, 9, 1",
    "10.0.0.1, 4, 0, 9, 2",
    "10.0.0.1, 64, 0, 9, 4",
    "127.0.0.1, 64, 0, 9, 1",
    "10.0.0.1, 64, 10, 9, 1",
    "10.0.0.1, 64, 50, 9, 2",
    "10.0.0.1, 64, 101, 9, 4",
    "10.0.0.1, 64, 0, 0, 1",
    "10.0.0.1, 64, 0, 3, 3"
  })
  void theDefaultFollowsCoresPortsAndRoom(String host, int cores, int ports, int room, int lanes)
      throws IOException {
    List<Integer> range =
        ports == 0 ? List.of(0) : IntStream.range(40_000, 40_000 + ports).boxed().toList();
    Endpoint endpoint = new Endpoint(InetAddress.getByName(host), host, range, Map.of());
    assertThat(LaneCount.byDefault(new Machine(new Cores(cores, 0), room), endpoint, 2))
        .isEqualTo(lanes);
  }

  @Test
  void onlyWorkersOnTheSameCoresShareThem() {
    Cores own = new Cores(8, 1);
    assertThat(own.shareAmong(List.of(own, new Cores(8, 2), new Cores(8, 3)))).isEqualTo(8);
    assertThat(own.shareAmong(List.of(own, own, own, own))).isEqualTo(2);
    List<String> four = List.of("a", "b", "c", "d");
    assertThat(new LaneAddress(own, false, four).usable(2)).isEqualTo(1);
    assertThat(new LaneAddress(own, true, four).usable(2)).isEqualTo(4);
  }

  @ParameterizedTest
  @ValueSource(strings = {"0", "17", "many", "2.5"})
  void aMalformedNumberIsRefused(String lanes) {
    assertThatThrownBy(() -> find("tcp", lanes))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessageContaining("lanes is '" + lanes + "', but must be a whole number from 1 to 16");
  }

  @Test
  void aTransportWithNoLanesRefusesTheOption() {
    assertThatThrownBy(() -> find("memory", "2")).hasMessageContaining("has [lanes]");
  }

  private static void find(String transport, String lanes) {
    Providers.find(
        Settings.of(
            Map.of(Setting.TRANSPORT, transport, Setting.TRANSPORT_OPTIONS, "lanes=" + lanes),
            Map.of()));
  }
}

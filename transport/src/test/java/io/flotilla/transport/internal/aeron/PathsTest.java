package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;

/** Which way data takes, as {@code doctor} reports it. */
@EnabledOnOs(OS.LINUX)
class PathsTest {
  private static final int LENGTH = 300_000;

  @SuppressWarnings("ArrayRecordComponent") // It is never compared.
  private record Outcome(float[] mean, String path) {}

  @Test
  void oneSideMayHaveOffloadAndTheOtherNone() {
    List<Outcome> outcomes =
        Groups.run(
            2,
            new AeronUdpProvider(),
            rank -> Map.of(Setting.TRANSPORT_OPTIONS, "mtu=1472,offload=" + (rank == 0)),
            PathsTest::average);
    assertMeans(outcomes);
    assertThat(outcomes.get(0).path)
        .contains("1472 bytes, with segmentation offload", "congestion window", "offload is on");
    assertThat(outcomes.get(1).path).contains("without segmentation offload", "offload is off");
  }

  @Test
  void workersOfOneHostShareMemory() {
    assertThat(Groups.run(2, new AeronProvider(), rank -> Map.of(), PathsTest::average))
        .extracting(Outcome::path)
        .containsOnly("shared memory");
  }

  /** Debian and Ubuntu give a host's own name this address, which no interface has. */
  @Test
  void theRendezvousMayBeAt127011() {
    String rendezvous = Together.freeAddress().replace("127.0.0.1", "127.0.1.1");
    List<Outcome> outcomes =
        Together.run(
            2,
            rank -> {
              try (Group group =
                  Groups.join(
                      Groups.settings(
                          rank, 2, rendezvous, Map.of(Setting.TRANSPORT, "aeron-udp")))) {
                return average(group);
              }
            });
    assertMeans(outcomes);
    assertThat(outcomes).allMatch(outcome -> outcome.path.contains("which need no offload"));
  }

  private static Outcome average(Group group) {
    Communicator communicator = group.openCommunicator();
    float[] mean = Groups.average(communicator, Groups.values(1, group.rank(), LENGTH));
    String path = Iterables.getOnlyElement(group.describeLinks().values());
    Groups.average(communicator, new float[1]); // Nobody leaves before the other has looked.
    return new Outcome(mean, path);
  }

  private static void assertMeans(List<Outcome> outcomes) {
    Groups.assertMean(outcomes.stream().map(Outcome::mean).toList(), 1, LENGTH);
  }
}

package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.testing.internal.Groups;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import org.junit.jupiter.api.Test;

/** Real drivers and sockets, on a path that goes wrong in mid-job. */
class HealingTest {
  private static final int LENGTH = 100_000;

  @Test
  void answersFollowASourcePortThatChanges() {
    assertThat(through(port -> port.upset = FaultyPort.Upset.REBIND))
        .allMatch(path -> !path.contains("reopenings"));
  }

  @Test
  void aFlowThatIsDroppedIsOpenedAnew() {
    assertThat(through(port -> port.upset = FaultyPort.Upset.BLOCK))
        .allMatch(path -> path.contains("reopenings: 1"));
  }

  @Test
  void framesThatAreTooLongForThePathGoInPieces() {
    assertThat(through(port -> port.mtu = 1000))
        .allMatch(path -> path.contains("960 bytes (down from 1408)"));
  }

  @Test
  void damageToDataHeadersAndAcknowledgementsChangesNoBit() {
    assertThat(through(port -> port.damage = 0.05))
        .allMatch(path -> path.contains("damaged datagrams that came"));
  }

  @Test
  void aLinkMovesToTcpInMidRoundWhenAllUdpVanishes() {
    assertThat(through(port -> port.mtu = 0)).allMatch(path -> path.startsWith("TCP to"));
  }

  /** Averages before and after a fault, and returns what each worker then says of its link. */
  private static List<String> through(Consumer<FaultyPort> fault) {
    List<FaultyPort> ports = new CopyOnWriteArrayList<>();
    TransportProvider provider =
        Groups.provider(context -> {
          FaultyPort port = new FaultyPort(context, new FaultyPort.Faults(0, 0.02, 0.02), 1);
          ports.add(port);
          return port;
        });
    List<String> paths = new CopyOnWriteArrayList<>();
    List<float[]> means =
        Groups.run(
            2,
            provider,
            rank -> Map.of(Setting.TRANSPORT_OPTIONS, "mtu=" + FaultyPort.DATAGRAM),
            group -> {
              Communicator communicator = group.openCommunicator();
              Groups.average(communicator, new float[LENGTH]);
              if (group.rank() == 0) {
                ports.forEach(fault);
              }
              Groups.average(communicator, new float[LENGTH]);
              float[] mean = Groups.average(communicator, Groups.values(1, group.rank(), LENGTH));
              paths.addAll(group.describeLinks().values());
              Groups.average(communicator, new float[1]); // Nobody leaves before both have looked.
              return mean;
            });
    Groups.assertMean(means, 1, LENGTH);
    assertThat(paths).hasSize(2);
    return paths;
  }
}

package io.flotilla.transport;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.aeron.driver.MediaDriver;
import io.aeron.driver.ThreadingMode;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.testing.TransportContract;
import io.flotilla.transport.testing.internal.Groups;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class TransportsTest {
  abstract static class Named extends TransportContract {
    private final String name;

    Named(String name) {
      this.name = name;
    }

    @Override
    protected TransportProvider provider() {
      return Providers.all().get(name);
    }
  }

  @Nested
  class InMemory extends Named {
    InMemory() {
      super("memory");
    }
  }

  @Nested
  class Tcp extends Named {
    Tcp() {
      super("tcp");
    }
  }

  @Nested
  class SharedMemory extends Named {
    SharedMemory() {
      super("aeron");
    }
  }

  @Test
  void workersOnLoopbackThatShareNoFilesStartTheirDriversForTheFirstLink(
      @TempDir Path first, @TempDir Path second) {
    List<float[]> means =
        Groups.run(
            2,
            Providers.all().get("aeron"),
            rank -> Map.of(Setting.TRANSPORT_OPTIONS, "shm-dir=" + (rank == 0 ? first : second)),
            group -> {
              float[] mean =
                  Groups.average(group.openCommunicator(), Groups.values(1, group.rank(), 9000));
              assertThat(group.describeLinks().values()).allMatch(link -> link.contains("UDP"));
              return mean;
            });
    Groups.assertMean(means, 1, 9000);
  }

  @Nested
  class Udp extends Named {
    Udp() {
      super("aeron-udp");
    }
  }

  @Nested
  class UdpWithStockLinuxBuffersAndNoSharedMemory extends Named {
    UdpWithStockLinuxBuffersAndNoSharedMemory() {
      super("aeron-udp");
    }

    @Override
    protected Map<String, String> options() {
      return Map.of(
          "so-rcvbuf",
          "212992",
          "so-sndbuf",
          "212992",
          "mtu",
          "1472",
          "shm-dir",
          "/no/such/directory");
    }
  }

  @Nested
  class UdpOnAnExternalDriver extends Named {
    @TempDir Path directory;
    private MediaDriver driver;

    UdpOnAnExternalDriver() {
      super("aeron-udp");
    }

    @BeforeEach
    void startDriver() {
      driver =
          MediaDriver.launch(
              new MediaDriver.Context()
                  .aeronDirectoryName(directory.resolve("driver").toString())
                  .threadingMode(ThreadingMode.SHARED));
    }

    @AfterEach
    void stopDriver() {
      driver.close();
    }

    @Override
    protected Map<String, String> options() {
      return Map.of("driver-dir", driver.aeronDirectoryName());
    }

    @Test
    void aDeadDriverIsOneException() {
      Map<Setting, String> settings =
          Map.of(Setting.TRANSPORT_OPTIONS, "driver-dir=" + driver.aeronDirectoryName());
      List<String> failures =
          Groups.run(
              2,
              provider(),
              rank -> settings,
              group -> {
                Communicator communicator = group.openCommunicator();
                Groups.average(communicator, new float[10]);
                return catchThrowable(
                        () -> {
                          for (int i = 0; i < 100_000; i++) {
                            if (i == 5 && group.rank() == 0) {
                              driver.close();
                            }
                            Groups.average(communicator, new float[10]);
                          }
                        })
                    .getMessage();
              });
      assertThat(failures).allMatch(message -> message.contains("media driver died"));
    }
  }

  @Test
  void anUnknownNameOrOptionListsTheKnownOnes() {
    assertThatThrownBy(
            () -> Providers.find(Settings.of(Map.of(Setting.TRANSPORT, "udp"), Map.of())))
        .hasMessageContaining("'udp'")
        .hasMessageContaining("aeron, aeron-udp, memory, tcp");
    assertThatThrownBy(() ->
            Providers.find(Settings.of(Map.of(Setting.TRANSPORT_OPTIONS, "mut=1k"), Map.of())))
        .hasMessageContaining("[mut]")
        .hasMessageContaining("mtu");
  }
}

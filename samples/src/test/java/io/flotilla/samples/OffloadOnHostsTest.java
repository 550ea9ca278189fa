package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.internal.membership.Fault;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Kernels and devices on which segmentation offload does not work. */
class OffloadOnHostsTest extends OnRoutedHosts {
  private static final String NOTICE = "goes on without UDP segmentation offload: ";

  @ParameterizedTest
  @CsvSource({"FAIL,the kernel refuses it", "IGNORE,the kernel accepts the option and ignores it"})
  void anOddKernelIsFoundOutAsTheLinkOpens(String oddity, String finding) throws Exception {
    String shim = shim("odd-kernel.c", "-D" + oddity);
    List<String> command = Rounds.command(FLOATS, 2);
    List<String> outputs =
        agree(List.of(worker(0, command, "LD_PRELOAD", shim), worker(1, command)));
    assertThat(outputs.get(0))
        .containsOnlyOnce(NOTICE + finding)
        .contains("1472 bytes, without segmentation offload (" + finding);
    assertThat(outputs.get(1)).contains("with segmentation offload").doesNotContain(NOTICE);
    assertThat(counter(hosts, 0, "IpFragOKs")).isLessThan(3);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void batchesVanish(boolean inMidJob) throws Exception {
    Fault hole =
        () -> rules("filter", "forward", "meta l4proto udp meta length > 1500 counter drop");
    if (!inMidJob) {
      hole.strike();
    }
    assertThat(outlive(inMidJob ? hole : () -> {}))
        .allSatisfy(output -> assertThat(output).containsOnlyOnce(NOTICE + "batches vanish"));
    assertThat(hosts.dropped(ROUTER)).isBetween(1L, inMidJob ? 500L : 20L);
  }

  /**
   * The kernel refuses to segment for a route that is too narrow, but fragments a single datagram.
   */
  @Test
  void aJobOutlivesTheKernelsRefusalOfOffload() throws Exception {
    List<String> outputs =
        outlive(() -> hosts.run(0, "ip route add 10.2.0.2 via 10.1.0.1 mtu 1300"));
    assertThat(outputs.get(0)).containsOnlyOnce(NOTICE + "the kernel refuses it");
    assertThat(outputs.get(1)).doesNotContain("without UDP segmentation");
  }
}

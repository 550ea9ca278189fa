package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.samples.bench.Hosts;
import io.flotilla.transport.testing.internal.Child;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

class HierarchyOnHostsTest extends OnHosts {
  /** The weights and the momentum of the default network. */
  private static final double STATE_BYTES = 2 * 4 * (785 * 256 + 257 * 10);

  /**
   * The ring of four workers sends 1.5 states from each host, as the one synchronize still does.
   */
  @Test
  void eachHostSendsOneCopyInARoundOfAllAndNoneInItsOwnRounds() throws Exception {
    Hosts hosts = hosts(2, 1500);
    List<String> train = Cli.command("train --json --steps 80 --interval 8 --host-interval 2");
    List<Child> workers = new ArrayList<>();
    for (int rank = 0; rank < 4; rank++) {
      workers.add(worker(hosts, rank % 2, rank, 4, SEALED, train));
    }
    assertThat(workers.get(0).succeeds()).contains("\"rounds\":40,");
    for (Child worker : workers) {
      worker.succeeds();
    }
    for (int host = 0; host < 2; host++) {
      String sent = hosts.run(host, "cat /sys/class/net/eth0/statistics/tx_bytes").strip();
      assertThat(Long.parseLong(sent) / STATE_BYTES).isBetween(10 + 1.5, 1.15 * (10 + 1.5));
    }
  }
}

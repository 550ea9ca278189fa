package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.samples.bench.Hosts;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Lanes between hosts whose JVMs are told how many cores they have. */
class LanesOnHostsTest extends OnHosts {
  private static final Pattern SENT = Pattern.compile("Sent (\\d+) bytes");
  private static final long BULK_BYTES = 500_000;

  @ParameterizedTest
  @CsvSource({"aeron,false", "tcp,false", "aeron,true"})
  void aLimitOnEachPortIsPassedAlsoByAWorkerThatRejoins(String transport, boolean blockUdp)
      throws Exception {
    Hosts hosts = hosts(2, 1500);
    hosts.limitEachPort(40);
    if (blockUdp) {
      hosts.drop(1, "ip protocol udp");
    }
    Path stop = directory.resolve("stop");
    List<String> program = Rounds.until(stop, 600_000);
    Map<String, String> settings =
        with(
            "FLOTILLA_TRANSPORT", transport,
            "FLOTILLA_TRANSPORT_OPTIONS", "lanes=4",
            "FLOTILLA_MIN_WORKERS", "1");
    Child threaded = worker(hosts, 0, 0, 2, settings, onCores(8, program));
    Child plain = worker(hosts, 1, 1, 2, settings, onCores(2, program));
    awaitBusyPorts(hosts, 4, threaded);
    if (!blockUdp) {
      plain.process().destroyForcibly();
      threaded.awaitOutput("Generation 1 has ranks [0]");
      plain = worker(hosts, 1, 1, 2, settings, onCores(2, program));
      awaitBusyPorts(hosts, 8, threaded);
    }
    Files.createFile(stop);
    List<String> outputs = agree(List.of(threaded, plain));
    assertThat(outputs.get(0)).contains("4 lanes on 4 threads");
    assertThat(outputs.get(1)).contains("4 lanes on the round's thread");
  }

  @Test
  void everyLaneOutlivesLossAndAFallingMtu() throws Exception {
    Hosts hosts = hosts(2, 1500);
    hosts.limitEachPort(40);
    for (int host = 0; host < 2; host++) {
      hosts.run(host, "ip link set eth0 gso_max_segs 1");
    }
    Path stop = directory.resolve("stop");
    List<String> program = Rounds.until(stop, 600_000);
    Map<String, String> settings = with("FLOTILLA_TRANSPORT_OPTIONS", "lanes=4");
    Child threaded = worker(hosts, 0, 0, 2, settings, onCores(8, program));
    Child plain = worker(hosts, 1, 1, 2, settings, onCores(2, program));
    awaitBusyPorts(hosts, 4, threaded);
    hosts.lose(1);
    for (int host = 0; host < 2; host++) {
      hosts.drop(host, "ip protocol udp meta length > 1400");
    }
    Files.createFile(stop);
    assertThat(agree(List.of(threaded, plain)))
        .allMatch(output -> output.contains("(down from 1472)") && output.contains("4 lanes on"))
        .allSatisfy(output -> assertThat(output).containsOnlyOnce("Long datagrams to"));
  }

  @Test
  void theDefaultFollowsTheCoresButFitsFewPortsAndLittleMemory() throws Exception {
    Hosts hosts = hosts(2, 1500);
    List<String> program = onCores(16, Rounds.command(80_000, 3));
    List<String> many = agree(start(hosts, 2, with("FLOTILLA_TRANSPORT", "tcp"), program));
    assertThat(many).allMatch(output -> output.contains("4 lanes on 4 threads"));

    String small = "mount -t tmpfs -o size=64m tmpfs /dev/shm";
    List<String> cramped = inMounts(small, withOptions(program, "-Djava.io.tmpdir=/dev/shm"));
    List<String> few =
        agree(
            List.of(
                worker(hosts, 0, 0, 2, with("FLOTILLA_PORTS", "40000-40005"), program),
                worker(hosts, 1, 1, 2, SEALED, program)));
    List<String> little = agree(start(hosts, 2, SEALED, cramped));
    assertThat(few).allMatch(output -> output.contains("; 1 lane"));
    assertThat(little).allMatch(output -> output.contains("; 1 lane"));
    assertThat(HostsTest.bits(little.get(0))).isEqualTo(HostsTest.bits(many.get(0)));
  }

  private static List<String> onCores(int cores, List<String> java) {
    return withOptions(java, "-XX:ActiveProcessorCount=" + cores);
  }

  private static void awaitBusyPorts(Hosts hosts, int ports, Child worker) throws Exception {
    Together.await(
        "data from " + ports + " ports of each host",
        () ->
            !worker.process().isAlive()
                || (busyPorts(hosts, 0) >= ports && busyPorts(hosts, 1) >= ports));
    assertThat(worker.process().isAlive()).as(worker.output()).isTrue();
  }

  private static long busyPorts(Hosts hosts, int host) throws IOException {
    return SENT.matcher(hosts.run(host, "sleep 0.1; tc -s class show dev eth0"))
        .results()
        .filter(sent -> Long.parseLong(sent.group(1)) > BULK_BYTES)
        .count();
  }
}

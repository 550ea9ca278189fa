package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.gson.JsonParser;
import io.flotilla.samples.bench.Hosts;
import io.flotilla.samples.bench.Relay;
import io.flotilla.samples.bench.ShapedLink;
import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** The default transport on the links that users have. */
class LinksTest extends OnHosts {
  private static final String TRAIN = "train --steps 96 --checkpoint-every 48 --out";
  private static final int FULL_DATAGRAM = 1472;

  @Test
  void fourSealedHostsTrainInBatchesToTheSameBitsAsLoopback() throws Exception {
    Map<String, String> settings =
        with("TF_NUM_INTRAOP_THREADS", "1", "TF_NUM_INTEROP_THREADS", "1");
    Path loopback = directory.resolve("loopback");
    keep(new Child(Cli.command(TRAIN, loopback.toString(), "--workers", "4"), settings)).succeeds();

    Hosts hosts = hosts(4, 1500);
    Path apart = directory.resolve("apart");
    allSucceed(start(hosts, 4, settings, Cli.command(TRAIN, apart.toString())));
    assertThat(lastCheckpoint(apart)).isEqualTo(lastCheckpoint(loopback));
    // The kernel counts a batch as one datagram.
    long datagrams = Cli.summary(apart).bytesSent() / FULL_DATAGRAM;
    assertThat(counter(hosts, 0, "UdpOutDatagrams")).isBetween(1L, datagrams / 2);
    assertThat(counter(hosts, 0, "IpFragCreates")).isZero();

    Hosts far = keep(new Hosts(4, new ShapedLink(10, 300, 256, 1, 1, 1, 7)));
    Path faulty = directory.resolve("faulty");
    allSucceed(start(far, 4, settings, Cli.command(TRAIN, faulty.toString())));
    assertThat(lastCheckpoint(faulty)).isEqualTo(lastCheckpoint(loopback));
    Relay.Counts counts = far.relay().takeCounts();
    assertThat(List.of(counts.lost(), counts.reordered(), counts.duplicated()))
        .allMatch(count -> count > 100);
  }

  @Test
  void doctorNamesThePathOverAnInterfaceWithoutMulticast() throws Exception {
    Hosts hosts = keep(new Hosts(2, new ShapedLink(90, 1000, 4096, 0)));
    for (int host = 0; host < 2; host++) {
      hosts.run(host, "ip link set eth0 multicast off mtu 1420");
    }
    Child with = worker(hosts, 0, 0, 2, SEALED, doctor());
    Child without =
        worker(hosts, 1, 1, 2, with("FLOTILLA_TRANSPORT_OPTIONS", "offload=false"), doctor());
    assertThat(with.succeeds())
        .contains("To rank 1: UDP datagrams of 1376 bytes, with segmentation offload")
        .containsPattern("a round trip of 9\\d\\.\\d+ ms")
        .contains("receive offload is on");
    assertThat(without.succeeds()).contains("without segmentation offload", "offload is off");
  }

  @Test
  void aRoutersShortQueueSeldomOverflows() throws Exception {
    Hosts hosts = keep(new Hosts(2, new ShapedLink(20, 100, 256, 0)));
    allSucceed(
        start(hosts, 2, SEALED, Cli.command("bench allreduce --floats 1700000 --iterations 3")));
    Relay.Counts counts = hosts.relay().takeCounts();
    assertThat(counts.packets()).isGreaterThan(20_000);
    assertThat(counts.overflowed()).isLessThan(counts.packets() / 50);
  }

  @Test
  void compareShapesALinkAndCountsWhatItCarries() throws Exception {
    assertThat(
            Cli.run(
                "bench compare --link 100 --round-trip 20 --queue 256 --beside-tcp --floats 250000"
                    + " --runners sealed-stock-aeron --iterations 3 --turns 1"))
        .contains("the limit is 100.0 ms", "overflow")
        .containsPattern("TCP beside it [1-9]");
    assertThat(Cli.here("bench", "compare", "--round-trip", "20").text())
        .contains("--round-trip needs a --link in Mbit/s");
  }

  @Test
  void aLimitOnEachPortGivesEveryFlowAQueueOfItsOwn() throws Exception {
    Hosts hosts = hosts(2, 1500);
    hosts.limitEachPort(100);
    // The TCP connections are refused, so each sends one packet.
    hosts.run(
        0,
        ("bash -c 'for flow in 1 2 3 4; do exec {kept}>/dev/udp/%1$s/9; echo >&$kept;"
                + " (: >/dev/tcp/%1$s/900$flow); done; true'")
            .formatted(Hosts.address(1)));
    long used =
        hosts
            .run(0, "tc -s class show dev eth0")
            .lines()
            .filter(line -> line.matches(" Sent [1-9].*"))
            .count();
    // A TCP socket and a UDP one may draw the same number.
    assertThat(used).isBetween(6L, 8L);
  }

  @Test
  void compareTimesAColdStartUnderALimitOnEachPort() throws Exception {
    Path results = directory.resolve("results");
    assertThat(
            Cli.run(
                "bench compare --link veth --per-flow 100 --cold --floats 250000 --iterations 4"
                    + " --runners sealed-tcp --turns 1 --results",
                results.toString()))
        .contains("100 Mbit/s a port", "joining", "first round");
    // A megabyte takes 80 ms at that rate, however fast the machine.
    assertThat(
            JsonParser.parseString(Files.readString(results))
                .getAsJsonObject()
                .get("mean_ms")
                .getAsDouble())
        .isGreaterThan(70);
  }

  private static void allSucceed(List<Child> workers) throws Exception {
    for (Child worker : workers) {
      worker.succeeds();
    }
  }

  /** Returns a hash of rank 0's variables. */
  private static HashCode lastCheckpoint(Path out) throws IOException {
    try (Stream<Path> files = Files.walk(out.resolve("checkpoints"))) {
      Path newest =
          files
              .filter(file -> file.getFileName().toString().startsWith("rank-0.data"))
              .max(Comparator.naturalOrder())
              .orElseThrow();
      assertThat(newest.getParent().getFileName().toString()).doesNotStartWith("step-000000000");
      return Hashing.sha256().hashBytes(Files.readAllBytes(newest));
    }
  }
}

package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Paths that are odd from the start, and that people have. */
class CommonPathsOnHostsTest extends OnRoutedHosts {
  private static final List<String> ROUNDS = Rounds.command(FLOATS, 3);

  /** Turns off a device's checksums, scatter-gather, segmentation and receive offload. */
  private static final String NO_OFFLOADS =
      """
      import array, fcntl, socket, struct
      for command in 0x15, 0x17, 0x19, 0x24, 0x2c:
          off = array.array("I", [command, 0])
          fcntl.ioctl(socket.socket(), 0x8946, struct.pack("16sP16x", b"eth0", off.buffer_info()[0]))
      """;

  @Test
  void aPolicerDropsLittle() throws Exception {
    segmentBeforeTheRouter();
    rules("filter", "forward", "iifname to0 limit rate over 2500 kbytes/second counter drop");
    agree(
        pair(
            Rounds.command(1_000_000, 4),
            "FLOTILLA_SECRET",
            "",
            "FLOTILLA_TRUSTED_NETWORK",
            "true"));
    long sent =
        Long.parseLong(hosts.run(0, "cat /sys/class/net/eth0/statistics/tx_packets").strip());
    assertThat((double) hosts.dropped(ROUTER) / sent).isStrictlyBetween(0.0, 0.15);
  }

  @Test
  void vxlan() throws Exception {
    for (int host = 0; host < 2; host++) {
      hosts.run(
          host,
          "ip link add overlay mtu 1450 up type vxlan id 1 dstport 4789 remote %s && ip address add 10.3.0.%d/24 dev overlay"
              .formatted(ADDRESSES.get(1 - host), host + 1));
    }
    assertAllSay(pair(ROUNDS, "FLOTILLA_RENDEZVOUS", "10.3.0.1:29400"), "datagrams of 1408 bytes");
  }

  @Test
  void jumboFramesAtOneEndOnly() throws Exception {
    hosts.run(0, "ip link set eth0 mtu 9000");
    hosts.run(ROUTER, "ip link set to0 mtu 9000");
    assertAllSay(pair(ROUNDS), "datagrams of 1472 bytes");
  }

  @Test
  void aContainerWithPublishedPorts() throws Exception {
    rules(
        "nat",
        "prerouting",
        "iifname to1 meta l4proto { tcp, udp } th dport { 29400, 40000-40010 } dnat ip to"
            + " 10.1.0.2");
    rules("nat", "postrouting", "oifname to1 masquerade");
    String rendezvous = "10.2.0.1:29400";
    assertAllSay(
        List.of(
            worker(
                0,
                ROUNDS,
                "FLOTILLA_RENDEZVOUS",
                rendezvous,
                "FLOTILLA_ADVERTISE",
                "10.2.0.1",
                "FLOTILLA_PORTS",
                "40000-40010"),
            worker(1, ROUNDS, "FLOTILLA_RENDEZVOUS", rendezvous)),
        "UDP datagrams");
  }

  /** Each job has five. A single job's rendezvous is one of them. */
  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void jobsShareTheFewPortsThatAreOpen(int jobs) throws Exception {
    String ports = "40000-" + (39_999 + 5 * jobs);
    rules(
        "filter",
        "forward",
        "udp dport != " + ports + " drop",
        "tcp flags == syn tcp dport != { 29400-29401, " + ports + " } drop");
    List<Child> workers = new ArrayList<>();
    for (int job = 0; job < jobs; job++) {
      String rendezvous = "10.1.0.2:" + (jobs == 1 ? 40_000 : 29_400 + job);
      workers.addAll(pair(ROUNDS, "FLOTILLA_PORTS", ports, "FLOTILLA_RENDEZVOUS", rendezvous));
    }
    assertAllSay(workers, "UDP datagrams");
  }

  /** It keeps only the right to read, since the class path may be in root's home. */
  @Test
  void aUserWhoIsNotRoot() throws Exception {
    List<String> command =
        new ArrayList<>(
            List.of(
                "setpriv",
                "--reuid=65534",
                "--regid=65534",
                "--clear-groups",
                "--inh-caps=+dac_read_search",
                "--ambient-caps=+dac_read_search"));
    command.addAll(ROUNDS);
    assertAllSay(pair(command), "with segmentation offload");
  }

  @Test
  void oneWayIsAHundredTimesSlower() throws Exception {
    hosts.run(0, "tc qdisc add dev eth0 root tbf rate 200mbit burst 128kb limit 1mb");
    hosts.run(1, "tc qdisc add dev eth0 root tbf rate 2mbit burst 16kb limit 64kb");
    assertAllSay(pair(Rounds.command(50_000, 3)), "UDP datagrams of 1472 bytes");
  }

  @Test
  void devicesWithoutOffloadsAndOnePercentOfBadChecksums() throws Exception {
    for (int host = 0; host < 2; host++) {
      hosts.run(host, "python3 -c '" + NO_OFFLOADS + "'");
    }
    hosts.run(
        1,
        "nft 'table netdev bad { chain c { type filter hook ingress device eth0 priority 0; meta"
            + " l4proto udp meta length > 1000 numgen inc mod 100 == 50 @ll,4000,16 set 0x5555; };"
            + " }'");
    assertAllSay(pair(ROUNDS), "UDP datagrams of 1472 bytes");
    assertThat(counter(hosts, 1, "UdpInCsumErrors")).isPositive();
  }

  private static void assertAllSay(List<Child> workers, String text) throws Exception {
    assertThat(agree(workers)).allSatisfy(output -> assertThat(output).contains(text));
  }
}

package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.samples.bench.Hosts;
import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Hosts with IPv4, IPv6 or both, which meet at a name. */
class NamesOnHostsTest extends OnHosts {
  private static final String BOTH_KINDS = "10.77.0.1 first.test\nfd77::1 first.test\n";

  @Test
  void hostsWithOnlyIpv6MeetAtOneThatKnowsItselfAs127011() throws Exception {
    Hosts hosts = hostsWith("6", "6");
    List<String> rounds = Rounds.command(1000, 2);
    agree(
        List.of(
            named(hosts, 0, 2, "127.0.1.1 first.test\n", rounds),
            named(hosts, 1, 2, "fd77::1 first.test\n", rounds)));
  }

  @ParameterizedTest
  @CsvSource({"6,6", "46,6", "6,46"})
  void aNameHasBothKindsOfAddress(String first, String second) throws Exception {
    Hosts hosts = hostsWith(first, second);
    List<String> rounds = Rounds.command(1000, 2);
    assertThat(
            agree(
                List.of(
                    named(hosts, 0, 2, BOTH_KINDS, rounds),
                    named(hosts, 1, 2, BOTH_KINDS, rounds))))
        .allMatch(output -> output.contains("UDP datagrams of 1440 bytes"));
  }

  @Test
  void workersThatListenOnDifferentKindsReachEachOther() throws Exception {
    Hosts hosts = hostsWith("46", "46");
    List<String> rounds = Rounds.command(1000, 2);
    List<String> outputs =
        agree(
            List.of(
                worker(hosts, 0, 0, 2, SEALED, rounds),
                worker(hosts, 1, 1, 2, with("FLOTILLA_INTERFACE", "fd77::/64"), rounds)));
    assertThat(outputs.get(0)).contains("UDP datagrams of 1440 bytes");
    assertThat(outputs.get(1)).contains("UDP datagrams of 1472 bytes");
  }

  @Test
  void doctorGivesTheRemedyWhereHostsHaveNoKindInCommon() throws Exception {
    Hosts hosts = hostsWith("46", "4", "6");
    List<Child> doctors = new ArrayList<>();
    for (int rank = 0; rank < 3; rank++) {
      doctors.add(named(hosts, rank, 3, BOTH_KINDS, doctor()));
    }
    assertThat(doctors.get(1).exitCode()).isEqualTo(1);
    assertThat(doctors.get(1).output()).contains("no route to fd77::3", "the kind that all have");
  }

  /** Makes hosts that each have the kinds of address whose digits are given. */
  private Hosts hostsWith(String... kinds) throws IOException {
    Hosts hosts = hosts(kinds.length, 1500);
    for (int host = 0; host < kinds.length; host++) {
      if (kinds[host].contains("6")) {
        hosts.run(host, "ip address add fd77::" + (host + 1) + "/64 dev eth0 nodad");
      }
      if (!kinds[host].contains("4")) {
        hosts.run(host, "ip -4 address flush dev eth0");
      }
    }
    return hosts;
  }

  private Child named(Hosts hosts, int rank, int size, String names, List<String> command)
      throws IOException {
    Path file = Files.writeString(directory.resolve("names" + rank), names);
    return worker(
        hosts,
        rank,
        rank,
        size,
        with("FLOTILLA_RENDEZVOUS", "first.test:29400"),
        withOptions(command, "-Djdk.net.hosts.file=" + file));
  }
}

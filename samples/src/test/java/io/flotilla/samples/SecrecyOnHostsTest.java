package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Who counts as one host, and so what is sealed. */
class SecrecyOnHostsTest extends OnRoutedHosts {
  /** Counts the packets with {@link Rounds}' pattern, at any alignment, in the clear. */
  private static final String PATTERN =
      "@th,3520,32 { 0x44434241, 0x43424144, 0x42414443, 0x41444342 } counter";

  @ParameterizedTest
  @CsvSource({"aeron,a secret", "tcp,a secret", "aeron,''"})
  void twoMachinesBehindOneAddressShowTheirValuesOnlyWithoutASecret(String transport, String secret)
      throws Exception {
    hosts.run(ROUTER, "ip address add 10.9.0.1/32 dev lo");
    List<Child> workers = new ArrayList<>();
    rules("filter", "forward", PATTERN);
    for (int rank = 0; rank < 2; rank++) {
      String ports = "4%d000-4%1$d010".formatted(rank);
      rules(
          "nat",
          "prerouting",
          "ip daddr 10.9.0.1 meta l4proto { tcp, udp } th dport %s dnat ip to %s"
              .formatted(ports, ADDRESSES.get(rank)));
      workers.add(
          worker(
              rank,
              Rounds.command(FLOATS, 2),
              "FLOTILLA_TRANSPORT",
              transport,
              "FLOTILLA_SECRET",
              secret,
              "FLOTILLA_TRUSTED_NETWORK",
              "true",
              "FLOTILLA_ADVERTISE",
              "10.9.0.1",
              "FLOTILLA_PORTS",
              ports));
    }
    assertThat(agree(workers).get(1)).contains("host of [1],").doesNotContain("shared memory");
    assertThat(hosts.dropped(ROUTER) > 0).isEqualTo(secret.isEmpty());
  }

  @Test
  void twoAddressesOfOneMachineAreOneHost() throws Exception {
    hosts.run(0, "ip address add 10.1.0.3/24 dev eth0");
    List<Child> workers = new ArrayList<>();
    for (int rank = 0; rank < 2; rank++) {
      Map<String, String> settings =
          with(
              "FLOTILLA_RENDEZVOUS",
              "10.1.0.2:29400",
              "FLOTILLA_INTERFACE",
              "10.1.0." + (2 + rank));
      workers.add(worker(hosts, 0, rank, 2, settings, Rounds.command(1000, 2)));
    }
    assertThat(agree(workers).get(0)).contains("host of [0, 1], sealed to []", "shared memory");
  }
}

package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Paths that go wrong in mid-job. */
class HealingOnHostsTest extends OnRoutedHosts {
  @Test
  void anMtuFallsAndNoIcmpSaysSo() throws Exception {
    segmentBeforeTheRouter();
    assertThat(outlive(() -> rules("filter", "forward", "meta length > 1400 drop")))
        .allMatch(output -> output.contains("1344 bytes (down from 1472), with segmentation"));
  }

  @Test
  void aNatGivesTheFlowsNewSourcePorts() throws Exception {
    rules("nat", "postrouting", "meta l4proto udp masquerade fully-random");
    // In a new zone of connection tracking, the old flows are unknown.
    outlive(() ->
        hosts.run(
            ROUTER,
            "nft 'table inet forget { chain c { type filter hook prerouting priority raw;"
                + " meta l4proto udp ct zone set 1 counter; }; }'"));
    assertThat(hosts.dropped(ROUTER)).isPositive();
  }

  @Test
  void theFlowsThatThereAreVanishAndNewOnesPass() throws Exception {
    rules("filter", "forward", "meta l4proto udp ct mark 0 ct mark set 1");
    List<String> outputs =
        outlive(() ->
            hosts.run(
                ROUTER,
                "nft 'flush chain inet path filter_forward;"
                    + " add rule inet path filter_forward ct mark 1 drop'"));
    assertThat(outputs).allMatch(output -> output.contains("reopenings: 1"));
  }

  @ParameterizedTest
  @ValueSource(strings = {"a secret", ""})
  void damageThatUdpsChecksumMissesChangesNothing(String secret) throws Exception {
    segmentBeforeTheRouter();
    String damage =
        "nft 'table netdev bad { chain c { type filter hook ingress device to0 priority 0;"
            + " meta l4proto udp meta length > 1000 numgen inc mod 100 == 50"
            + " @ll,4000,16 set 0x5555 @ll,320,16 set 0; }; }'";
    List<String> outputs =
        outlive(
            () -> hosts.run(ROUTER, damage),
            "FLOTILLA_SECRET",
            secret,
            "FLOTILLA_TRUSTED_NETWORK",
            "true");
    assertThat(outputs.get(1)).containsOnlyOnce("A damaged datagram came from 10.1.0.2");
  }

  @Test
  void aRouteIsMissingWhileALinkOpensAndAgainLater() throws Exception {
    hosts.run(0, "ip rule add ipproto udp to 10.2.0.2 unreachable");
    List<Child> workers = pair(endless());
    workers.get(0).awaitOutput("host of");
    hosts.run(0, "sleep 1 && ip rule delete ipproto udp to 10.2.0.2 unreachable");
    List<String> outputs =
        outlive(
            workers,
            () ->
                hosts.run(
                    0, "ip route add unreachable 10.2.0.2 && sleep 1 && ip route delete 10.2.0.2"));
    assertThat(outputs.get(0))
        .contains("1472 bytes, with segmentation")
        .doesNotContain("Exception");
  }

  /** The JVM remembers the failed lookup for longer than the timeout. */
  @Test
  void anAdvertisedNameResolvesLate() throws Exception {
    Path names = Files.writeString(directory.resolve("names"), "");
    List<String> command =
        withOptions(
            Rounds.command(1000, 2),
            "-Djdk.net.hosts.file=" + names,
            "-Dsun.net.inetaddr.negative.ttl=6");
    Child first = worker(0, command, "FLOTILLA_TIMEOUT", "4s");
    Child late = worker(1, command, "FLOTILLA_TIMEOUT", "4s", "FLOTILLA_ADVERTISE", "late.test");
    first.awaitOutput("host of");
    hosts.run(0, "sleep 1 && echo 10.2.0.2 late.test > " + names);
    agree(List.of(first, late));
  }
}

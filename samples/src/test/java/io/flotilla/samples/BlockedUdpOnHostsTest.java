package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.testing.internal.Child;
import java.util.List;
import org.junit.jupiter.api.Test;

/** Paths that carry TCP and no UDP. */
class BlockedUdpOnHostsTest extends OnRoutedHosts {
  private static final String WARNING = "does not get through, so that link goes over TCP";

  @Test
  void aLinkBeginsOnTcpAndOutlivesTheResetOfItsConnection() throws Exception {
    rules("filter", "forward", "meta l4proto udp drop");
    // Only the tunnels carry long packets, so this resets each of them once.
    Fault reset =
        () ->
            rules(
                "filter",
                "postrouting",
                "ct mark 0 meta l4proto tcp meta length > 1400 numgen inc mod 1000000 < 2 ct mark"
                    + " set 1");
    rules("filter", "forward", "ct mark 1 meta l4proto tcp reject with tcp reset");
    List<String> outputs = outlive(reset);
    assertThat(outputs).allSatisfy(output -> assertThat(output).containsOnlyOnce(WARNING));
    assertThat(outputs).anyMatch(output -> output.contains("reopenings: "));
  }

  @Test
  void aLinkMovesWhenItsPortsAreClosedInMidJob() throws Exception {
    List<String> outputs =
        outlive(
            () -> rules("filter", "forward", "ip daddr 10.2.0.2 udp dport 40000-40004 reject"),
            "FLOTILLA_PORTS",
            "40000-40004");
    assertThat(outputs.get(0)).containsOnlyOnce(WARNING).contains("to 1: TCP to 10.2.0.2:4000");
  }

  /** Its writes then fail, so nothing is ever in flight. */
  @Test
  void aHostsOwnFirewallBeginsToForbidLongDatagramsAndThenAll() throws Exception {
    String forbid =
        "nft 'table inet own { chain c { type filter hook output priority 0; meta l4proto udp %s"
            + " drop; }; }'";
    List<Child> workers = pair(endless());
    List<String> outputs =
        outlive(
            workers,
            () -> {
              hosts.run(0, forbid.formatted("meta length > 1300"));
              workers.get(0).awaitOutput("goes on with 1248 bytes");
              hosts.run(0, forbid.formatted(""));
            });
    assertThat(outputs).allSatisfy(output -> assertThat(output).containsOnlyOnce(WARNING));
  }

  @Test
  void doctorSaysSo() throws Exception {
    rules("filter", "forward", "meta l4proto udp drop");
    for (Child doctor : pair(doctor())) {
      assertThat(doctor.succeeds())
          .contains("is blocked", "Averaging 4 MB")
          .containsPattern("TCP to .*, because UDP to .* does not get through");
    }
  }

  @Test
  void aeronUdpFailsAndNamesThePorts() throws Exception {
    rules("filter", "forward", "meta l4proto udp drop");
    List<Child> workers =
        pair(
            Rounds.command(1000, 1),
            "FLOTILLA_TRANSPORT",
            "aeron-udp",
            "FLOTILLA_TIMEOUT",
            "3s",
            "FLOTILLA_PORTS",
            "40000-40010");
    for (Child worker : workers) {
      assertThat(worker.exitCode()).isEqualTo(1);
      assertThat(worker.output())
          .contains("UDP seems to be blocked", "FLOTILLA_TRANSPORT=tcp")
          .contains("10.1.0.2:40001 (rank 0) and 10.2.0.2:40001 (rank 1)");
    }
  }
}

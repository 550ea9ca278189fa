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
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Jobs whose names move, whose links go down, and whose hosts have several addresses. */
class ChangingNetworksTest extends OnHosts {
  private static final Map<String, String> BY_NAME =
      with("FLOTILLA_RENDEZVOUS", "first.test:29400", "FLOTILLA_MIN_WORKERS", "1");

  @Test
  void aStaleNameIsLookedUpAgainAndRankZeroComesBackAtANewAddress() throws Exception {
    Hosts hosts = hosts(3, 1500);
    Path names = name("hosts", "10.77.0.200");
    Child old = worker(hosts, 0, 0, 2, BY_NAME, program(names));
    Child survivor = worker(hosts, 1, 1, 2, BY_NAME, program(names));
    awaitNeighbour(hosts, 1, "10.77.0.200");
    name("hosts", Hosts.address(0));
    survivor.awaitOutput("training");

    old.process().destroyForcibly();
    survivor.awaitOutput("Generation 1 has ranks [1]");
    Child replacement = worker(hosts, 2, 0, 2, BY_NAME, program(names));
    awaitNeighbour(hosts, 2, Hosts.address(0));
    name("hosts", Hosts.address(2));
    replacement.awaitOutput("training");
    assertOneModel(List.of(replacement, survivor));
  }

  @Test
  void aRestartedRankZeroThatHasBegunASecondGroupFailsWhenTheFirstCallsIt() throws Exception {
    Hosts hosts = hosts(3, 1500);
    Map<String, String> settings =
        with("FLOTILLA_RENDEZVOUS", "first.test:29400", "FLOTILLA_START_WORKERS", "1");
    Path stale = name("stale", Hosts.address(0));
    List<Child> workers = start(hosts, 2, settings, program(stale));
    workers.get(1).awaitOutput("training");
    workers.get(0).process().destroyForcibly();
    Child second = worker(hosts, 2, 0, 2, settings, program(name("fresh", Hosts.address(2))));
    second.awaitOutput("training");
    name("stale", Hosts.address(2));
    assertThat(second.exitCode()).isNotZero();
    assertThat(second.output()).contains("rank 1 is in an older group");
    assertOneModel(workers.subList(1, 2));
  }

  @ParameterizedTest
  @CsvSource({"aeron,false", "tcp,true"})
  void anOutageThatIsShorterThanTheTimeoutIsHarmless(String transport, boolean linkDown)
      throws Exception {
    Hosts hosts = hosts(2, 1500);
    List<Child> workers =
        start(hosts, 2, with("FLOTILLA_TRANSPORT", transport), program(name("hosts", "")));
    for (Child worker : workers) {
      worker.awaitOutput("training");
    }
    if (linkDown) {
      hosts.run(1, "ip link set eth0 down && sleep 8.5 && ip link set eth0 up");
    } else {
      hosts.drop(0, "meta protocol ip");
      hosts.drop(1, "meta protocol ip");
      Thread.sleep(8500);
      hosts.heal(0);
      hosts.heal(1);
    }
    assertOneModel(workers);
  }

  /**
   * Ranks 0 and 1 are on a host whose name is 127.0.1.1 there, and whose first address is no use.
   */
  @Test
  void aHostThatKnowsItselfAsLoopbackIsReachedAndTakenOverAtItsRealAddress() throws Exception {
    Hosts hosts = hosts(3, 1500);
    hosts.run(
        0,
        "ip link add management index 500 type bridge && ip link set management up"
            + " && ip address add 10.88.0.1/24 dev management");
    Path own =
        Files.writeString(
            directory.resolve("own"),
            "127.0.1.1 first.test\n10.88.0.1 " + hosts.run(0, "hostname"));
    Path others = name("others", Hosts.address(0));
    Child zero = worker(hosts, 0, 0, 3, BY_NAME, program(own));
    Child one = worker(hosts, 0, 1, 3, BY_NAME, program(own));
    Child two = worker(hosts, 1, 2, 3, BY_NAME, program(others));
    two.awaitOutput("training");

    zero.process().destroyForcibly();
    two.awaitOutput("Generation 1 has ranks [1, 2]");
    Child moved = worker(hosts, 2, 0, 3, BY_NAME, program(others));
    moved.awaitOutput("training");
    assertOneModel(List.of(moved, one, two));
  }

  private Path name(String file, String address) throws IOException {
    return Files.writeString(directory.resolve(file), address + " first.test\n");
  }

  /** The JVM would otherwise keep each answer for 30 seconds. */
  private List<String> program(Path names) {
    return withOptions(
        Rounds.until(directory.resolve("stop"), 20_000),
        "-Djdk.net.hosts.file=" + names,
        "-Dsun.net.inetaddr.ttl=0");
  }

  /** Waits until a host has tried to reach an address. */
  private static void awaitNeighbour(Hosts hosts, int host, String address) throws Exception {
    Together.await(
        "a call to " + address, () -> hosts.run(host, "ip neighbour").contains(address + " "));
  }

  private void assertOneModel(List<Child> workers) throws Exception {
    Files.createFile(directory.resolve("stop"));
    agree(workers);
  }
}

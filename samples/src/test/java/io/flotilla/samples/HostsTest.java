package io.flotilla.samples;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.primitives.Bytes;
import com.google.common.primitives.Floats;
import io.flotilla.LocalMomentum;
import io.flotilla.Strategy;
import io.flotilla.Topology;
import io.flotilla.Worker;
import io.flotilla.samples.bench.Hosts;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Groups;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Graph;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Jobs across hosts on a switch. */
class HostsTest extends OnHosts {
  private static final float PATTERN = Float.intBitsToFloat(0x41424344);

  /**
   * Trains weights of which the first half stay at a known pattern, and prints a hash of them all.
   */
  static final class Program {
    public static void main(String[] arguments) {
      try (Worker worker = Worker.join();
          Graph graph = new Graph()) {
        Ops tf = Ops.create(graph);
        Variable<TFloat32> x =
            tf.variable(
                tf.withInitScope().constant(Floats.toArray(Collections.nCopies(40_000, PATTERN))));
        float[] target = Groups.values(1, worker.rank(), 40_000);
        Arrays.fill(target, 0, 20_000, PATTERN);
        Strategy strategy =
            arguments[0].equals("line") ? Strategy.gossip(Topology.line()) : Strategy.periodic(2);
        LocalMomentum optimizer =
            LocalMomentum.builder(graph)
                .learningRate(0.1f)
                .momentum(0.9f)
                .strategy(strategy)
                .build();
        Op train = optimizer.minimize(tf.nn.l2Loss(tf.math.sub(x, tf.constant(target))));
        try (Session session = new Session(graph)) {
          IntStream.range(0, 12).forEach(step -> session.run(train));
          System.out.println("training");
          while (arguments.length > 1 && !Files.exists(Path.of(arguments[1]))) {
            session.run(train);
          }
          optimizer.synchronize(session);
          try (Result result = session.runner().fetch(x).run()) {
            System.out.println(
                "bits "
                    + Arrays.hashCode(StdArrays.array1dCopyOf((TFloat32) result.get(0)))
                    + " of "
                    + worker.size());
          }
        }
      }
    }

    private Program() {}
  }

  private static final List<String> ROUNDS = Rounds.command(80_000, 7);

  private static String loopbackBits;

  @BeforeAll
  static void averageOnLoopback() throws Exception {
    loopbackBits = bits(Cli.run("launch -n 4 --", ROUNDS.toArray(String[]::new)));
  }

  @ParameterizedTest
  @CsvSource({
    "aeron,1500,0",
    "aeron,1500,1",
    "aeron,1500,5",
    "aeron,1280,0",
    "aeron,9000,0",
    "tcp,1500,1"
  })
  void fourHostsAverageToTheSameBitsAsLoopback(String transport, int mtu, int loss)
      throws Exception {
    Hosts hosts = hosts(4, mtu);
    if (loss > 0) {
      hosts.lose(loss);
    }
    for (Child worker : start(hosts, 4, with("FLOTILLA_TRANSPORT", transport), ROUNDS)) {
      assertThat(bits(worker.succeeds())).isEqualTo(loopbackBits);
    }
    assertThat(hosts.dropped(0) + hosts.dropped(1) + hosts.dropped(2) > 0).isEqualTo(loss > 0);
    assertThat(hosts.run(1, "nstat -asz IpFragCreates")).containsPattern("IpFragCreates +0 ");
  }

  @Test
  void gossipRunsOnALineWhereOnlyNeighboursAndTheRendezvousCanBeReached() throws Exception {
    Hosts hosts = hosts(4, 1500);
    hosts.drop(0, "ip saddr != " + Hosts.address(1) + " meta l4proto udp");
    hosts.drop(0, "ip saddr != " + Hosts.address(1) + " tcp dport != 29400");
    for (int host = 1; host < 4; host++) {
      String strangers =
          "ip saddr != { %s, %s }".formatted(Hosts.address(host - 1), Hosts.address(host + 1));
      hosts.drop(host, strangers + " meta l4proto udp");
      hosts.drop(host, strangers + " tcp sport != 29400");
    }
    Set<String> endings = new HashSet<>();
    for (Child worker : start(hosts, 4, SEALED, Child.java(Program.class, "line"))) {
      endings.add(bits(worker.succeeds()));
    }
    assertThat(endings).hasSize(1);
    assertThat(hosts.dropped(3)).isPositive();
  }

  @ParameterizedTest
  @CsvSource({"aeron,true", "tcp,true", "aeron,false"})
  void aCaptureShowsTheWeightsOnlyWithoutASecret(String transport, boolean sealed)
      throws Exception {
    Hosts hosts = hosts(2, 1500);
    Child capture =
        keep(
            new Child(
                hosts.on(
                    0,
                    List.of(
                        "sh",
                        "-c",
                        "exec tcpdump -i eth0 -n -U --immediate-mode -B 65536 -w - > "
                            + directory.resolve("capture"))),
                Map.of()));
    capture.awaitOutput("listening");
    Map<String, String> settings =
        sealed ? with("FLOTILLA_TRANSPORT", transport) : Map.of("FLOTILLA_TRUSTED_NETWORK", "true");
    for (Child worker : start(hosts, 2, settings, ROUNDS)) {
      worker.succeeds();
    }
    capture.signal("TERM");
    capture.exitCode();
    byte[] captured = Files.readAllBytes(directory.resolve("capture"));
    assertThat(captured.length).isGreaterThan(1_000_000);
    assertThat(Bytes.indexOf(captured, "DCBADCBA".getBytes(UTF_8)) < 0).isEqualTo(sealed);
  }

  @Test
  void onlyTheLargerSideOfAPartitionGoesOn() throws Exception {
    Hosts hosts = hosts(3, 1500);
    Path stop = directory.resolve("stop");
    List<Child> workers =
        start(
            hosts,
            3,
            with("FLOTILLA_MIN_WORKERS", "1", "FLOTILLA_TIMEOUT", "4s"),
            Rounds.until(stop, 80_000));
    for (Child worker : workers) {
      worker.awaitOutput("training");
    }
    hosts.drop(0, "meta protocol ip");
    hosts.drop(1, "ip saddr " + Hosts.address(0));
    hosts.drop(2, "ip saddr " + Hosts.address(0));
    assertThat(workers.get(0).exitCode()).isNotZero();
    assertThat(workers.get(0).output()).contains("smaller side of a network partition");
    workers.get(1).awaitOutput("Generation 1 has ranks [1, 2]");
    Files.createFile(stop);
    assertThat(bits(workers.get(1).succeeds())).isEqualTo(bits(workers.get(2).succeeds()));
  }

  @Test
  void aRestartedWorkerFindsTheGroupAtASecondAddress() throws Exception {
    Hosts hosts = hosts(3, 1500);
    Path stop = directory.resolve("stop");
    Map<String, String> settings =
        with(
            "FLOTILLA_MIN_WORKERS",
            "1",
            "FLOTILLA_RENDEZVOUS",
            Hosts.address(0) + ":29400," + Hosts.address(1) + ":29400");
    List<String> program = Child.java(Program.class, "periodic", stop.toString());
    List<Child> workers = start(hosts, 2, settings, program);
    workers.get(1).awaitOutput("training");
    workers.get(0).process().destroyForcibly();
    Child moved = worker(hosts, 2, 0, 2, settings, program);
    moved.awaitOutput("training");
    Files.createFile(stop);
    assertThat(bits(moved.succeeds())).isEqualTo(bits(workers.get(1).succeeds()));
  }

  @Test
  void theProbeFindsAHopThatSilentlyDropsLargeDatagramsWithinAFixedPortRange() throws Exception {
    Hosts hosts = hosts(2, 9000);
    for (int host = 0; host < 2; host++) {
      hosts.drop(host, "meta l4proto udp ip length > 1400");
      hosts.drop(host, "udp dport != 40000-40020");
      hosts.drop(host, "tcp flags == syn tcp dport != { 29400, 40000-40020 }");
    }
    for (Child doctor :
        start(
            hosts,
            2,
            with("FLOTILLA_PORTS", "40000-40020", "FLOTILLA_INTERFACE", "10.77.0.0/24"),
            doctor())) {
      assertThat(doctor.succeeds()).contains("carries 1372 bytes", "Averaging 4 MB");
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"aeron", "tcp"})
  void ipv6Works(String transport) throws Exception {
    Hosts hosts = hosts(2, 1500);
    for (int host = 0; host < 2; host++) {
      hosts.run(host, "ip address add fd77::" + (host + 1) + "/64 dev eth0 nodad");
    }
    for (Child doctor :
        start(
            hosts,
            2,
            with("FLOTILLA_RENDEZVOUS", "[fd77::1]:29400", "FLOTILLA_TRANSPORT", transport),
            doctor())) {
      assertThat(doctor.succeeds())
          .contains("this one is fd77::", "carries 1452 bytes", "Averaging 4 MB");
    }
  }

  @Test
  void aNameThatResolvesLateAndAnAddressThatIsTranslated() throws Exception {
    Hosts hosts = hosts(2, 1500);
    hosts.run(
        1,
        "ip address add 10.77.0.99/32 dev eth0 && nft 'add table ip nat; add chain ip nat in { type"
            + " nat hook prerouting priority 0; }; add rule ip nat in ip daddr 10.77.0.99 dnat to "
            + Hosts.address(1)
            + "'");
    List<Child> doctors =
        List.of(
            worker(
                hosts,
                0,
                0,
                2,
                with("FLOTILLA_RENDEZVOUS", "late.test:29400"),
                doctorWithLateNames(0)),
            worker(
                hosts,
                1,
                1,
                2,
                with("FLOTILLA_RENDEZVOUS", "late.test:29400", "FLOTILLA_ADVERTISE", "10.77.0.99"),
                doctorWithLateNames(1)));
    assertThat(doctors.get(0).succeeds()).contains("UDP to rank 1 carries 1472", "Averaging 4 MB");
    assertThat(doctors.get(1).succeeds()).contains("this one is 10.77.0.99");
  }

  @Test
  void nothingListensOnTheNetworkWithoutASecret() throws Exception {
    for (Child worker : start(hosts(2, 1500), 2, Map.of(), Cli.command("bench allreduce"))) {
      assertThat(worker.exitCode()).isEqualTo(2);
      assertThat(worker.output()).contains("FLOTILLA_SECRET");
    }
  }

  /**
   * Returns the command of a doctor whose first three lookups fail. Each reads an empty pipe in
   * place of the file of names, and that read is what puts the next pipe, or the file, there.
   */
  private List<String> doctorWithLateNames(int rank) throws Exception {
    Path own = Files.createDirectory(directory.resolve("names-" + rank));
    Files.writeString(own.resolve("file"), Hosts.address(0) + " late.test\n");
    Child.run("sh", "-c", "cd \"$0\" && mkfifo names second third", own.toString());
    String answer = "cd \"$0\" && for next in second third file; do mv $next names 3>names; done";
    keep(new Child(List.of("sh", "-c", answer, own.toString()), Map.of()));
    return withOptions(
        doctor(),
        "-Djdk.net.hosts.file=" + own.resolve("names"),
        "-Dsun.net.inetaddr.negative.ttl=0");
  }

  static String bits(String output) {
    assertThat(output).contains("bits ");
    return output.replaceFirst("(?s).*(bits \\S+ of \\d).*", "$1");
  }
}

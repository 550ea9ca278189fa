package io.flotilla.samples;

import io.flotilla.samples.bench.Hosts;
import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.BeforeEach;

/** Runs jobs on hosts that a router joins, where the test can tamper with the path. */
abstract class OnRoutedHosts extends OnHosts {
  /** Hosts 0 and 1 have the workers, and this one routes between them. */
  static final int ROUTER = 2;

  static final List<String> ADDRESSES = List.of("10.1.0.2", "10.2.0.2");
  static final int FLOATS = 200_000;

  Hosts hosts;

  @BeforeEach
  void route() throws IOException {
    hosts = keep(Hosts.apart(3));
    for (int host = 0; host < 2; host++) {
      hosts.cable(host, "eth0", ROUTER, "to" + host);
      hosts.run(
          ROUTER,
          "ip address add 10.%d.0.1/24 dev to%d && sysctl -qw net.ipv4.ip_forward=1"
              .formatted(host + 1, host));
      hosts.run(
          host,
          "ip address add 10.%d.0.2/24 dev eth0 && ip route add 10.0.0.0/8 via 10.%1$d.0.1"
              .formatted(host + 1));
    }
  }

  /** Starts one of two workers, on the host of its rank. */
  Child worker(int rank, List<String> command, String... variablesAndValues) throws IOException {
    Map<String, String> settings = with(variablesAndValues);
    settings.putIfAbsent("FLOTILLA_RENDEZVOUS", ADDRESSES.get(0) + ":29400");
    return worker(hosts, rank, rank, 2, settings, command);
  }

  List<Child> pair(List<String> command, String... variablesAndValues) throws IOException {
    return List.of(worker(0, command, variablesAndValues), worker(1, command, variablesAndValues));
  }

  /** Adds a chain of nftables rules at a hook of the router, such as forward. */
  void rules(String type, String hook, String... rules) throws IOException {
    hosts.run(
        ROUTER,
        "nft 'table inet path { chain %s_%s { type %1$s hook %2$s priority 0; %s; }; }'"
            .formatted(type, hook, String.join("; ", rules)));
  }

  /** Changes something in mid-job. */
  interface Fault {
    void strike() throws Exception;
  }

  /** Runs a job that must outlive a fault, and returns what each worker printed. */
  List<String> outlive(Fault fault, String... variablesAndValues) throws Exception {
    return outlive(pair(endless(), variablesAndValues), fault);
  }

  List<String> outlive(List<Child> workers, Fault fault) throws Exception {
    for (Child worker : workers) {
      worker.awaitOutput("training");
    }
    fault.strike();
    Files.createFile(directory.resolve("stop"));
    return agree(workers);
  }

  /** Returns the command of a worker that goes on until {@link #outlive} stops it. */
  List<String> endless() {
    return Rounds.until(directory.resolve("stop"), FLOATS);
  }

  /** Has the hosts cut batches up themselves, so that the router sees what a wire would carry. */
  void segmentBeforeTheRouter() throws IOException {
    for (int host = 0; host < 2; host++) {
      hosts.run(host, "ip link set eth0 gso_max_segs 1");
    }
  }
}

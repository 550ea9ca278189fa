package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.Resources;
import com.google.common.primitives.Ints;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.flotilla.cli.launch.Launcher;
import io.flotilla.samples.launch.Self;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.seal.JobKeys;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Where a benchmark's workers run: on loopback, or each on a host of its own. */
final class Testbed implements AutoCloseable {
  private final @Nullable Hosts hosts;
  private final int workers;

  /** The link is loopback, veth, or a rate in Mbit/s. */
  Testbed(int workers, String link, int lossPercent) throws IOException {
    Integer mbits = Ints.tryParse(link);
    checkArgument(
        link.matches("loopback|veth|[1-9]\\d{0,5}"),
        "--link is '%s', but must be loopback, veth or a rate in Mbit/s",
        link);
    checkArgument(
        lossPercent == 0 || !link.equals("loopback"), "--loss needs a --link other than loopback");
    this.workers = workers;
    hosts = link.equals("loopback") ? null : new Hosts(workers, 1500);
    if (hosts != null && mbits != null) {
      hosts.limit(mbits);
    }
    if (hosts != null && lossPercent > 0) {
      hosts.lose(lossPercent);
    }
  }

  Testbed(int workers, ShapedLink link) throws IOException {
    this.workers = workers;
    hosts = new Hosts(workers, link);
  }

  /** Returns the hosts, or null on loopback. */
  @Nullable Hosts hosts() {
    return hosts;
  }

  /**
   * Runs a program of Flotilla's or of PyTorch's as every worker, and returns the JSON that it
   * prints.
   */
  List<JsonObject> run(List<String> command, boolean pinned, boolean sealed)
      throws IOException, InterruptedException {
    return run(rank -> place(rank, pinned, command), sealed);
  }

  /** Runs a program that makes a {@code MultiWorkerMirroredStrategy} as every worker. */
  List<JsonObject> runTensorFlow(List<String> command, boolean pinned)
      throws IOException, InterruptedException {
    checkArgument(
        hosts != null,
        "TensorFlow's workers listen on every interface, so they need a link other than loopback");
    int port = Sockets.freePort();
    List<String> cluster =
        IntStream.range(0, workers).mapToObj(host -> Hosts.address(host) + ":" + port).toList();
    return run(
        rank -> {
          Map<String, Object> task = Map.of("type", "worker", "index", rank);
          String config =
              Self.json().toJson(Map.of("cluster", Map.of("worker", cluster), "task", task));
          // gRPC would take its peers for the internet, and look for a proxy.
          Stream<String> variables =
              Stream.of(
                  "env",
                  "TF_CONFIG=" + config,
                  "no_grpc_proxy="
                      + String.join(
                          ",", IntStream.range(0, workers).mapToObj(Hosts::address).toList()));
          return place(rank, pinned, Stream.concat(variables, command.stream()).toList());
        },
        false);
  }

  private List<JsonObject> run(IntFunction<List<String>> command, boolean sealed)
      throws IOException, InterruptedException {
    String first = hosts == null ? "127.0.0.1" : Hosts.address(0);
    int port = Sockets.freePort();
    String secret = sealed ? JobKeys.salt() : "";
    List<String> lines = new CopyOnWriteArrayList<>();
    int code =
        new Launcher(workers, command)
            .environment(rank ->
                Map.of(
                    "RANK",
                    "" + rank,
                    "WORLD_SIZE",
                    "" + workers,
                    "MASTER_ADDR",
                    first,
                    "MASTER_PORT",
                    "" + port,
                    "GLOO_SOCKET_IFNAME",
                    hosts == null ? "lo" : "eth0",
                    "FLOTILLA_RENDEZVOUS",
                    first + ":" + port,
                    "FLOTILLA_SECRET",
                    secret,
                    "FLOTILLA_TRUSTED_NETWORK",
                    "true",
                    "TF_NUM_INTRAOP_THREADS",
                    "1",
                    "TF_NUM_INTEROP_THREADS",
                    "1"))
            .quietTensorFlow()
            .output((line, rank) -> lines.add(line))
            .run();
    checkState(code == 0, "A worker failed with code %s, and has said why above", code);
    return objects(lines.stream());
  }

  static List<JsonObject> objects(Stream<String> lines) {
    return lines
        .filter(line -> line.startsWith("{"))
        .map(line -> JsonParser.parseString(line).getAsJsonObject())
        .toList();
  }

  /** Returns a peer's source, which is in the jar. */
  static String source(String name) throws IOException {
    return Resources.toString(Resources.getResource(Testbed.class, "/peers/" + name), UTF_8);
  }

  @Override
  public void close() {
    if (hosts != null) {
      hosts.close();
    }
  }

  private List<String> place(int rank, boolean pinned, List<String> command) {
    List<String> core =
        pinned
            ? List.of("taskset", "-c", "" + rank % Runtime.getRuntime().availableProcessors())
            : List.of();
    List<String> whole = Stream.concat(core.stream(), command.stream()).toList();
    return hosts == null ? whole : hosts.on(rank, whole);
  }
}

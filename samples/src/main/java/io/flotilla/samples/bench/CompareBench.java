package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import com.google.common.collect.Streams;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.common.primitives.Ints;
import com.google.gson.JsonObject;
import io.flotilla.samples.launch.Self;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** Runs Flotilla, Gloo and Open MPI in turn on the same work. */
@Command(
    name = "compare",
    description =
        "Times all-reduce beside Gloo and Open MPI, taking turns. See docs/benchmarks.md for what"
            + " it needs.")
final class CompareBench implements Callable<Integer> {
  /** What a socket gets on a host whose net.core.rmem_max and wmem_max have not been raised. */
  private static final String STOCK_BUFFERS =
      "FLOTILLA_TRANSPORT_OPTIONS=so-rcvbuf=212992,so-sndbuf=212992";

  @Option(names = "--workers", description = "How many processes.")
  private int workers = 2;

  @Option(names = "--floats", split = ",", description = "The sizes to time.")
  private List<Long> floats = List.of(1024L, 1_700_000L, 51_200_000L);

  @Option(
      names = "--runners",
      split = ",",
      description =
          "Any of gloo, mpi-tcp, mpi-shm and the transports. Before a transport, sealed- gives it a"
              + " secret, stock- gives Aeron Linux's stock socket buffers, and session- times a"
              + " whole round of ResNet-56 in session.run. Open MPI runs on loopback only.")
  private List<String> runners = List.of("aeron-udp", "gloo", "aeron", "mpi-tcp", "tcp", "mpi-shm");

  @Option(
      names = "--link",
      description = "loopback, veth, or a rate in Mbit/s. All but loopback need root.")
  private String link = "loopback";

  @Option(names = "--loss", paramLabel = "PERCENT", description = "Drop this share of the packets.")
  private int loss;

  @Option(
      names = "--round-trip",
      paramLabel = "MS",
      description = "Carry a --link with a rate through a relay with this delay. It needs cc.")
  private @Nullable Double roundTripMs;

  @Option(names = "--queue", paramLabel = "KB", description = "The relay's queue. Default: 16384.")
  private @Nullable Integer queueKb;

  @Option(
      names = "--tcp-congestion",
      paramLabel = "NAME",
      description = "What TCP runs between hosts. Default: cubic, as on stock Linux.")
  private String tcpCongestion = "cubic";

  @Option(
      names = "--beside-tcp",
      description = "Share the link with a TCP flow, and print the rate that it keeps.")
  private boolean besideTcp;

  @Option(
      names = "--pause",
      paramLabel = "SECONDS",
      description = "Leave the links idle for this long before each timed round.")
  private int pauseSeconds;

  @Option(
      names = "--turns",
      description = "How often each runs. The figure is the median of its medians.")
  private int turns = 3;

  @Option(names = "--iterations", description = "Default: fewer for larger sizes.")
  private int iterations;

  @Option(names = "--python", description = "A Python that has torch.")
  private String python = "/usr/bin/python3";

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(
        turns >= 1 && floats.stream().allMatch(count -> count > 0),
        "--turns and --floats must be positive");
    checkArgument(loss >= 0 && loss < 100, "--loss is %s, but must be from 0 to 99", loss);
    checkArgument(
        !besideTcp || !link.equals("loopback"), "--beside-tcp needs a --link other than loopback");
    ShapedLink shaped = shapedLink();
    Comparison comparison = new Comparison(runners);
    try (Testbed testbed =
        shaped == null ? new Testbed(workers, link, loss) : new Testbed(workers, shaped)) {
      Hosts hosts = testbed.hosts();
      if (hosts != null) {
        hosts.tcpCongestionControl(tcpCongestion);
      }
      for (int turn = 0; turn < turns; turn++) {
        for (String runner : runners) {
          observe(testbed, runner).forEach(result -> comparison.add(runner, result));
        }
      }
    }
    System.out.printf(
        "Median ms (p99) on %d workers over %s, and the ratio to each peer%n",
        workers,
        shaped == null
            ? link
            : "%s Mbit/s with a round trip of %s ms, a queue of %d KB and %d%% loss"
                .formatted(link, roundTripMs, shaped.queueKb(), loss));
    for (long count : floats) {
      double bytes = 2.0 * (workers - 1) / workers * Float.BYTES * count;
      System.out.printf(
          "%,d floats%s%n%s",
          count,
          shaped == null ? "" : "; the limit is %.1f ms".formatted(shaped.limitMs(bytes)),
          comparison.table(count));
    }
    return 0;
  }

  private @Nullable ShapedLink shapedLink() {
    if (roundTripMs == null) {
      checkArgument(queueKb == null, "--queue needs --round-trip");
      return null;
    }
    Integer mbits = Ints.tryParse(link);
    checkArgument(mbits != null && mbits > 0, "--round-trip needs a --link in Mbit/s");
    return new ShapedLink(
        roundTripMs, requireNonNull(mbits), requireNonNullElse(queueKb, 16 << 10), loss);
  }

  /** Runs one turn of a runner, and adds to its results what the network saw. */
  private List<JsonObject> observe(Testbed testbed, String runner)
      throws IOException, InterruptedException {
    Hosts hosts = testbed.hosts();
    if (hosts == null) {
      return run(testbed, runner);
    }
    try (TcpFlow flow = besideTcp ? new TcpFlow(hosts, python) : null) {
      List<JsonObject> results = run(testbed, runner);
      Relay.Counts counts = roundTripMs == null ? null : hosts.relay().takeCounts();
      for (JsonObject result : results) {
        if (counts != null) {
          result.addProperty(Comparison.OVERFLOW, 100.0 * counts.overflowed() / counts.packets());
          result.addProperty(Comparison.RELAY_COST, 1e6 * counts.cpuSeconds() / counts.packets());
        }
        if (flow != null) {
          result.addProperty(
              Comparison.TCP_BESIDE,
              flow.mbits(
                  result.get("from_epoch_ms").getAsLong(), result.get("to_epoch_ms").getAsLong()));
        }
      }
      return results;
    }
  }

  private List<JsonObject> run(Testbed testbed, String runner)
      throws IOException, InterruptedException {
    List<String> work =
        floats.stream()
            .flatMap(
                count ->
                    Stream.of(
                        "" + count,
                        "" + (iterations > 0 ? iterations : AllReduceBench.iterationsFor(count))))
            .toList();
    if (runner.equals("gloo")) {
      return testbed.run(
          Stream.concat(
                  Stream.of(python, "-c", Testbed.source("gloo_allreduce.py"), "" + pauseSeconds),
                  work.stream())
              .toList(),
          false,
          false);
    } else if (Comparison.isPeer(runner)) {
      return mpi(runner.equals("mpi-tcp") ? "tcp,self" : "vader,self", work);
    }
    String transport = runner.replaceFirst("^(sealed-|stock-|session-)+", "");
    List<String> arguments =
        List.of(
            "bench",
            "allreduce",
            "--json",
            "--transport",
            transport,
            "--iterations",
            "" + iterations,
            "--pause",
            "" + pauseSeconds,
            "--floats",
            Joiner.on(',').join(floats));
    if (runner.contains("session-")) {
      checkArgument(
          floats.equals(List.of(GraphBench.ROUND_FLOATS))
              && workers == 2
              && pauseSeconds == 0
              && !besideTcp,
          "%s needs --floats %s on 2 workers, with no --pause and no --beside-tcp",
          runner,
          GraphBench.ROUND_FLOATS);
      arguments = List.of("bench", "graph", "round", "--json", "--transport", transport);
    }
    Stream<String> buffers =
        runner.contains("stock-") ? Stream.of("env", STOCK_BUFFERS) : Stream.of();
    return testbed.run(
        Stream.concat(buffers, Self.command(arguments).stream()).toList(),
        false,
        runner.contains("sealed-"));
  }

  private List<JsonObject> mpi(String layers, List<String> work) throws IOException {
    checkArgument(
        link.equals("loopback"), "Open MPI runs on loopback only: leave it out of --runners");
    checkArgument(pauseSeconds == 0, "Open MPI cannot --pause: leave it out of --runners");
    Path directory = Files.createTempDirectory("flotilla-mpi-");
    try {
      String program = directory.resolve("allreduce").toString();
      Path source =
          Files.writeString(directory.resolve("allreduce.c"), Testbed.source("mpi_allreduce.c"));
      Hosts.run(List.of("mpicc", "-O3", "-march=native", "-o", program, source.toString()));
      String mpirun =
          "mpirun --allow-run-as-root --oversubscribe -n %d --mca pml ob1 --mca btl %s --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
              .formatted(workers, layers);
      return Testbed.objects(
          Hosts.run(
                  Streams.concat(
                          Splitter.on(' ').splitToStream(mpirun), Stream.of(program), work.stream())
                      .toList())
              .lines());
    } finally {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }
}

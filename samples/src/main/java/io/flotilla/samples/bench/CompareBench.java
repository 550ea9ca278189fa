package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import com.google.common.base.Strings;
import com.google.common.collect.Streams;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.common.math.Stats;
import com.google.common.primitives.Ints;
import com.google.gson.JsonObject;
import io.flotilla.samples.launch.Self;
import io.flotilla.transport.internal.config.Setting;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** Runs Flotilla, Gloo, TensorFlow and Open MPI in turn on the same work. */
@Command(
    name = "compare",
    description =
        "Times all-reduce beside Gloo, TensorFlow and Open MPI, taking turns. See"
            + " docs/benchmarks.md for what it needs.")
final class CompareBench implements Callable<Integer> {
  /** What a socket gets on a host whose net.core.rmem_max and wmem_max have not been raised. */
  private static final String STOCK_BUFFERS = "so-rcvbuf=212992,so-sndbuf=212992";

  @Option(names = "--workers", description = "How many processes.")
  private int workers = 2;

  @Option(names = "--floats", split = ",", description = "The sizes to time.")
  private List<Long> floats = List.of(1024L, 1_700_000L, 51_200_000L);

  @Option(
      names = "--runners",
      split = ",",
      description =
          "Any of gloo, tensorflow (its MultiWorkerMirroredStrategy), mpi-tcp, mpi-shm and the"
              + " transports. Before a transport, sealed- gives it a"
              + " secret, stock- gives Aeron Linux's stock socket buffers, and session- times a"
              + " whole round of ResNet-56 in session.run. Open MPI runs on loopback only,"
              + " and TensorFlow on any other link.")
  private List<String> runners = List.of("aeron-udp", "gloo", "aeron", "mpi-tcp", "tcp", "mpi-shm");

  @Option(
      names = "--link",
      description = "loopback, veth, or a rate in Mbit/s. All but loopback need root.")
  private String link = "loopback";

  @Option(
      names = "--per-flow",
      paramLabel = "MBITS",
      description = "On --link veth, limit what each source port sends, by UDP or TCP.")
  private @Nullable Integer perFlowMbits;

  @Option(names = "--lanes", paramLabel = "N", description = "The transport option lanes.")
  private @Nullable Integer lanes;

  @Option(
      names = "--cold",
      description =
          "Time joining and then the first 100 rounds of one size, with no warm-up and no barrier,"
              + " as the slowest worker sees them.")
  private boolean cold;

  @Option(
      names = "--warm-up",
      paramLabel = "SECONDS",
      description = "How long Gloo, TensorFlow and the bare collective run before they are timed.")
  private int warmUpSeconds = AllReduceBench.WARM_UP_SECONDS;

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

  @Option(names = "--python", description = "A Python that has the peers' torch or tensorflow.")
  private String python = "/usr/bin/python3";

  @Option(names = "--torch-python", description = "Another Python for torch. Default: --python.")
  private @Nullable String torchPython;

  @Mixin private Results results = new Results();

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(
        turns >= 1 && floats.stream().allMatch(count -> count > 0),
        "--turns and --floats must be positive");
    checkArgument(warmUpSeconds >= 0, "--warm-up must not be negative");
    checkArgument(loss >= 0 && loss < 100, "--loss is %s, but must be from 0 to 99", loss);
    checkArgument(
        !besideTcp || !link.equals("loopback"), "--beside-tcp needs a --link other than loopback");
    checkArgument(
        perFlowMbits == null || (perFlowMbits > 0 && link.equals("veth")),
        "--per-flow must be positive, and needs --link veth");
    checkArgument(lanes == null || lanes >= 1, "--lanes is %s, but must be at least 1", lanes);
    checkArgument(
        !cold || (floats.size() == 1 && pauseSeconds == 0 && !besideTcp),
        "--cold needs one size in --floats, with no --pause and no --beside-tcp");
    ShapedLink shaped = shapedLink();
    Comparison comparison = new Comparison(runners, cold ? "mean_ms" : "median_ms");
    try (Testbed testbed =
        shaped == null ? new Testbed(workers, link, loss) : new Testbed(workers, shaped)) {
      Hosts hosts = testbed.hosts();
      if (hosts != null) {
        hosts.tcpCongestionControl(tcpCongestion);
        if (perFlowMbits != null) {
          hosts.limitEachPort(perFlowMbits);
        }
      }
      for (int turn = 0; turn < turns; turn++) {
        for (String runner : runners) {
          for (JsonObject result : observe(testbed, runner)) {
            comparison.add(runner, result);
            result.addProperty("runner", runner);
            results.add(result);
          }
        }
      }
    }
    System.out.printf(
        "%s ms (p99) on %d workers over %s, and the ratio to each peer%n",
        cold ? "The first rounds' mean" : "Median",
        workers,
        shaped == null
            ? link + (perFlowMbits == null ? "" : " at " + perFlowMbits + " Mbit/s a port")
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
    if (runner.startsWith("mpi-")) {
      return mpi(runner.equals("mpi-tcp") ? "tcp,self" : "vader,self", work());
    }
    List<JsonObject> printed;
    if (runner.equals("gloo")) {
      printed = testbed.run(peer(requireNonNullElse(torchPython, python), runner), false, false);
    } else if (runner.equals("tensorflow")) {
      printed = testbed.runTensorFlow(peer(python, runner), false);
    } else {
      printed = testbed.run(ours(runner), false, runner.contains("sealed-"));
    }
    return cold ? List.of(startOfAll(printed)) : printed;
  }

  /** The last worker to come waits for nobody as it joins, and a round ends with its slowest. */
  private static JsonObject startOfAll(List<JsonObject> workers) {
    JsonObject all = workers.get(0).deepCopy();
    for (String name : workers.get(0).keySet()) {
      Stats each = Stats.of(workers.stream().mapToDouble(one -> one.get(name).getAsDouble()));
      if (name.endsWith("_ms")) {
        all.addProperty(name, name.equals("join_ms") ? each.min() : each.max());
      }
    }
    return all;
  }

  /** Returns each size and its number of rounds, as the peers take them. */
  private List<String> work() {
    List<String> work = new ArrayList<>();
    for (long count : floats) {
      int usual = cold ? AllReduceBench.COLD_ROUNDS : AllReduceBench.iterationsFor(count);
      work.addAll(List.of("" + count, "" + (iterations > 0 ? iterations : usual)));
    }
    return work;
  }

  private List<String> peer(String interpreter, String library) throws IOException {
    String source = Testbed.source("allreduce.py");
    return Stream.concat(
            Stream.of(
                interpreter,
                "-c",
                source,
                library,
                cold ? "cold" : "" + warmUpSeconds,
                "" + pauseSeconds),
            work().stream())
        .toList();
  }

  private List<String> ours(String runner) {
    String arguments;
    if (runner.contains("session-")) {
      checkArgument(
          floats.equals(List.of(GraphBench.ROUND_FLOATS))
              && workers == 2
              && pauseSeconds == 0
              && !besideTcp
              && !cold,
          "%s needs --floats %s on 2 workers, with no --pause, --beside-tcp or --cold",
          runner,
          GraphBench.ROUND_FLOATS);
      arguments = "graph round" + (iterations > 0 ? " --rounds " + Math.max(3, iterations) : "");
    } else {
      arguments =
          "allreduce --iterations %d --warm-up %d --pause %d --floats %s%s"
              .formatted(
                  iterations,
                  warmUpSeconds,
                  pauseSeconds,
                  Joiner.on(',').join(floats),
                  cold ? " --cold" : "");
    }
    String transport = runner.replaceFirst("^(sealed-|stock-|session-)+", "");
    String variable = Setting.TRANSPORT_OPTIONS.variable();
    String options =
        Joiner.on(',')
            .skipNulls()
            .join(
                Strings.emptyToNull(System.getenv(variable)),
                runner.contains("stock-") ? STOCK_BUFFERS : null,
                lanes == null ? null : "lanes=" + lanes);
    List<String> words =
        Splitter.on(' ').splitToList("bench " + arguments + " --json --transport " + transport);
    return Stream.concat(Stream.of("env", variable + "=" + options), Self.command(words).stream())
        .toList();
  }

  private List<JsonObject> mpi(String layers, List<String> work) throws IOException {
    checkArgument(
        link.equals("loopback"), "Open MPI runs on loopback only: leave it out of --runners");
    checkArgument(
        pauseSeconds == 0 && !cold, "Open MPI has no --pause or --cold: leave it out of --runners");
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

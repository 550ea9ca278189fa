package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.joining;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Streams;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.gson.JsonObject;
import io.flotilla.samples.launch.Self;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.function.BiFunction;
import java.util.stream.Stream;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** Runs Flotilla, Gloo and Open MPI in turn on the same work. */
@Command(
    name = "compare",
    description =
        "Times all-reduce beside Gloo and Open MPI, taking turns. See docs/benchmarks.md for what"
            + " it needs.")
final class CompareBench implements Callable<Integer> {
  @Option(names = "--workers", description = "How many processes.")
  private int workers = 2;

  @Option(names = "--floats", split = ",", description = "The sizes to time.")
  private List<Long> floats = List.of(1024L, 1_700_000L, 51_200_000L);

  @Option(
      names = "--runners",
      split = ",",
      description =
          "Any of gloo, mpi-tcp, mpi-shm, a transport, and sealed-TRANSPORT. Open MPI runs on"
              + " loopback only.")
  private List<String> runners = List.of("aeron-udp", "gloo", "aeron", "mpi-tcp", "tcp", "mpi-shm");

  @Option(
      names = "--link",
      description = "loopback, veth, or a rate in Mbit/s. All but loopback need root.")
  private String link = "loopback";

  @Option(names = "--loss", paramLabel = "PERCENT", description = "Drop this share of the packets.")
  private int loss;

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
    ListMultimap<List<Object>, JsonObject> results = ArrayListMultimap.create();
    try (Track track = new Track(workers, link, loss)) {
      for (int turn = 0; turn < turns; turn++) {
        for (String runner : runners) {
          run(track, runner)
              .forEach(
                  result -> results.put(List.of(runner, result.get("floats").getAsLong()), result));
        }
      }
    }
    System.out.printf(
        "Median ms (p99) on %d workers over %s, and the ratio to each peer%n", workers, link);
    for (long count : floats) {
      BiFunction<String, String, Double> figure =
          (runner, name) ->
              Figures.median(
                  results.get(List.of(runner, count)).stream()
                      .map(result -> result.get(name).getAsDouble())
                      .toList());
      System.out.printf("%,d floats%n", count);
      for (String runner : runners) {
        double median = figure.apply(runner, "median_ms");
        String ratios =
            runners.stream()
                .filter(peer -> isPeer(peer) && !isPeer(runner))
                .map(
                    peer ->
                        "  %.2f of %s".formatted(median / figure.apply(peer, "median_ms"), peer))
                .collect(joining());
        System.out.printf(
            "  %-17s %9.4f (%.3f)%s%n", runner, median, figure.apply(runner, "p99_ms"), ratios);
      }
    }
    return 0;
  }

  private static boolean isPeer(String runner) {
    return runner.equals("gloo") || runner.startsWith("mpi-");
  }

  private List<JsonObject> run(Track track, String runner)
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
      return track.run(
          Stream.concat(Stream.of(python, "-c", Track.source("gloo_allreduce.py")), work.stream())
              .toList(),
          false,
          false);
    } else if (isPeer(runner)) {
      return mpi(runner.equals("mpi-tcp") ? "tcp,self" : "vader,self", work);
    }
    String transport = runner.replaceFirst("^sealed-", "");
    List<String> arguments =
        List.of(
            "bench",
            "allreduce",
            "--json",
            "--transport",
            transport,
            "--iterations",
            "" + iterations,
            "--floats",
            Joiner.on(',').join(floats));
    return track.run(Self.command(arguments), false, !transport.equals(runner));
  }

  private List<JsonObject> mpi(String layers, List<String> work) throws IOException {
    checkArgument(
        link.equals("loopback"), "Open MPI runs on loopback only: leave it out of --runners");
    Path directory = Files.createTempDirectory("flotilla-mpi-");
    try {
      String program = directory.resolve("allreduce").toString();
      Path source =
          Files.writeString(directory.resolve("allreduce.c"), Track.source("mpi_allreduce.c"));
      Hosts.run(List.of("mpicc", "-O3", "-march=native", "-o", program, source.toString()));
      String mpirun =
          "mpirun --allow-run-as-root --oversubscribe -n %d --mca pml ob1 --mca btl %s --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
              .formatted(workers, layers);
      return Track.objects(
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

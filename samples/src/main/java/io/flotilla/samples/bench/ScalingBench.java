package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Splitter;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.MultimapBuilder;
import com.google.common.primitives.Ints;
import io.flotilla.Strategy;
import io.flotilla.samples.train.Summary;
import java.io.IOException;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** Compares the efficiency of two workers with PyTorch's, and with what {@code plan} predicts. */
@Command(
    name = "scaling",
    description =
        "Measures the samples per second of 2 pinned workers over those of one, beside PyTorch's.")
final class ScalingBench implements Callable<Integer> {
  private static final long MODEL_BYTES = 4L * (785 * 1024 + 1025 * 10);

  /** Makes a step take over 10 ms on one core. */
  private static final int BATCH = 640;

  private static final int QUEUE_KB = 256;

  /** The options that strategies.md advises for a slow link, and their interval. */
  private static final int LONG_INTERVAL = 32;

  private static final String FRUGAL =
      "--interval " + LONG_INTERVAL + " --momentum-rule keep --bits 4 --fragments 4";

  @Option(
      names = "--links",
      split = ",",
      description =
          "Each loopback, a rate in Mbit/s, or RATE/MS for one with a round trip. Rates need root.")
  private List<String> links = List.of("loopback", "1000", "100");

  @Option(
      names = "--turns",
      description = "How often each runs. The figure is the median of the turns' ratios.")
  private int turns = 3;

  @Option(names = "--python", description = "A Python that has torch.")
  private String python = "/usr/bin/python3";

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(turns >= 1, "--turns is %s, but must be at least 1", turns);
    for (String link : links) {
      checkArgument(
          link.matches("loopback|veth|[1-9]\\d{0,5}(/\\d{1,4})?"),
          "--links has '%s', but each must be loopback, a rate, or one like 100/20",
          link);
    }
    ListMultimap<String, Double> figures =
        MultimapBuilder.linkedHashKeys().arrayListValues().build();
    for (int turn = 0; turn < turns; turn++) {
      turn(figures);
    }
    System.out.println(
        "Median (least to greatest). Efficiency is two workers' speed over twice one's.");
    figures
        .asMap()
        .forEach((name, values) ->
            System.out.printf(
                "%-52s %6.3f (%.2f to %.2f)%n",
                name, Figures.median(values), Collections.min(values), Collections.max(values)));
    return 0;
  }

  /** A machine's speed wanders, so each run is held against a lone worker's of the same turn. */
  private void turn(ListMultimap<String, Double> figures) throws IOException, InterruptedException {
    double ours;
    double theirs;
    try (Testbed alone = new Testbed(1, "loopback", 0)) {
      theirs = torch(alone, "alone", 128, 1);
      ours = flotilla(alone, 800, "--interval 8").samplesPerSecond();
    }
    figures.put("One worker's step, in ms", 1e3 * BATCH / ours);
    figures.put("PyTorch's step, in ms", 1e3 * BATCH / theirs);
    try (Testbed pair = new Testbed(2, "loopback", 0)) {
      figures.put(
          "Efficiency with no rounds",
          flotilla(pair, 800, "--interval 1000000").samplesPerSecond() / ours / 2);
    }
    Duration step = Duration.ofNanos((long) (1e9 * BATCH / ours));
    for (String link : links) {
      List<String> parts = Splitter.on('/').splitToList(link);
      Integer mbits = Ints.tryParse(parts.get(0));
      int roundTripMs = parts.size() > 1 ? Integer.parseInt(parts.get(1)) : 0;
      boolean slow = mbits != null && mbits < 500;
      try (Testbed testbed =
          mbits != null && roundTripMs > 0
              ? new Testbed(2, new ShapedLink(roundTripMs, mbits, QUEUE_KB, 0))
              : new Testbed(2, parts.get(0), 0)) {
        Summary two = flotilla(testbed, slow ? 64 : 800, "--interval 8");
        figures.put(link + ": efficiency at I=8", two.samplesPerSecond() / ours / 2);
        figures.put(link + ": share in rounds, waiting included", two.communicationShare());
        if (mbits != null) {
          figures.put(
              link + ": predicted",
              Strategy.periodic(8)
                  .predictEfficiency(
                      2,
                      MODEL_BYTES,
                      step,
                      mbits * 1e6 / 8,
                      Duration.ofNanos(50_000 + 500_000L * roundTripMs)));
        }
        figures.put(
            link + ": DistributedDataParallel",
            torch(testbed, "ddp", slow ? 12 : 64, 1) / theirs / 2);
        figures.put(
            link + ": PostLocalSGDOptimizer at 8",
            torch(testbed, "local", slow ? 64 : 128, 8) / theirs / 2);
        if (mbits != null) {
          figures.put(
              link + ": efficiency at I=8 with 8 bits",
              flotilla(testbed, slow ? 160 : 800, "--interval 8 --bits 8").samplesPerSecond()
                  / ours
                  / 2);
          figures.put(
              link + ": at I=32, keep, 4 bits, 4 fragments",
              flotilla(testbed, 800, FRUGAL).samplesPerSecond() / ours / 2);
          figures.put(
              link + ": PostLocalSGDOptimizer at 32",
              torch(testbed, "local", 4 * LONG_INTERVAL, LONG_INTERVAL) / theirs / 2);
        }
      }
    }
  }

  private static Summary flotilla(Testbed testbed, int steps, String options)
      throws IOException, InterruptedException {
    return LinksBench.train(
        testbed, "--batch-size %d --steps %d %s".formatted(BATCH, steps, options));
  }

  private double torch(Testbed testbed, String mode, int steps, int interval)
      throws IOException, InterruptedException {
    return testbed
        .run(
            List.of(
                python,
                "-c",
                Testbed.source("torch_train.py"),
                mode,
                "1024",
                "" + BATCH,
                "" + steps,
                "" + interval),
            true,
            false)
        .get(0)
        .get("samples_per_second")
        .getAsDouble();
  }
}

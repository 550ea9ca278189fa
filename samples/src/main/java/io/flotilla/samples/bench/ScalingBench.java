package io.flotilla.samples.bench;

import com.google.common.primitives.Ints;
import io.flotilla.Strategy;
import io.flotilla.samples.data.Batches;
import io.flotilla.samples.data.DataSet;
import java.io.IOException;
import java.time.Duration;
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

  @Option(
      names = "--links",
      split = ",",
      description = "Each loopback, or a rate in Mbit/s, which needs root.")
  private List<String> links = List.of("loopback", "1000", "100");

  @Option(names = "--python", description = "A Python that has torch.")
  private String python = "/usr/bin/python3";

  @Override
  public Integer call() throws IOException, InterruptedException {
    double ours;
    double theirs;
    try (Track alone = new Track(1, "loopback", 0)) {
      ours = flotilla(alone, 1, 800, "--interval 8");
      theirs = torch(alone, "alone", 128);
    }
    System.out.printf(
        "One worker's step takes %.1f ms, and %.1f ms in PyTorch%n",
        1e3 * BATCH / ours, 1e3 * BATCH / theirs);
    try (Track pair = new Track(2, "loopback", 0)) {
      System.out.printf(
          "With no rounds at all, two workers have the efficiency %.2f%n",
          flotilla(pair, 2, 800, "--interval 1000000") / ours / 2);
    }
    Duration step = Duration.ofNanos((long) (1e9 * BATCH / ours));
    for (String link : links) {
      Integer mbits = Ints.tryParse(link);
      boolean slow = mbits != null && mbits < 500;
      try (Track track = new Track(2, link, 0)) {
        double two = flotilla(track, 2, slow ? 64 : 800, "--interval 8");
        String predicted =
            mbits == null
                ? ""
                : " (predicted %.2f)"
                    .formatted(
                        Strategy.periodic(8)
                            .predictEfficiency(
                                2, MODEL_BYTES, step, mbits * 1e6 / 8, Duration.ofNanos(50_000)));
        System.out.printf(
            "%s: Flotilla at I=8 is %.2fx one worker, efficiency %.2f%s; DistributedDataParallel"
                + " %.2f; PostLocalSGDOptimizer at 8 %.2f%n",
            link,
            two / ours,
            two / ours / 2,
            predicted,
            torch(track, "ddp", slow ? 12 : 64) / theirs / 2,
            torch(track, "local", slow ? 64 : 128) / theirs / 2);
      }
    }
    return 0;
  }

  private static double flotilla(Track track, int workers, int steps, String options)
      throws IOException, InterruptedException {
    int stepsPerEpoch = Batches.stepsPerEpoch(DataSet.bundled().train(), workers, BATCH);
    return LinksBench.train(
            track,
            "--batch-size %d --epochs %s %s"
                .formatted(BATCH, (double) steps / stepsPerEpoch, options))
        .samplesPerSecond();
  }

  private double torch(Track track, String mode, int steps)
      throws IOException, InterruptedException {
    return track
        .run(
            List.of(
                python, "-c", Track.source("torch_train.py"), mode, "1024", "" + BATCH, "" + steps),
            true,
            false)
        .get(0)
        .get("samples_per_second")
        .getAsDouble();
  }
}

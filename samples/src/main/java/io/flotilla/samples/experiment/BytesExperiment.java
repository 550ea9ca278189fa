package io.flotilla.samples.experiment;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.ImmutableMap;
import com.google.common.math.Stats;
import io.flotilla.Snapshot;
import io.flotilla.samples.train.Task;
import io.flotilla.samples.train.TrainOptions;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.function.ToLongFunction;
import org.apache.commons.csv.CSVFormat;
import org.apache.commons.csv.CSVPrinter;
import org.jspecify.annotations.Nullable;

/** Holds what each option saves in bytes against what it costs in quality. */
final class BytesExperiment {
  static final String NAME = "bytes";

  private static final String FRUGAL = "--momentum-rule keep --bits 4 --fragments 4";

  private static final ImmutableMap<String, String> ON_IMAGES =
      ImmutableMap.of(
          "plain, I = 8", "--interval 8",
          "8 bits", "--interval 8 --bits 8",
          "4 bits", "--interval 8 --bits 4",
          "4 fragments", "--interval 8 --fragments 4",
          "I = 32, hosts every 8", "--interval 32 --host-interval 8",
          "I = 32, keep, 4 bits, 4 fragments", "--interval 32 " + FRUGAL,
          "that, with hosts every 4", "--interval 32 --host-interval 4 " + FRUGAL);

  private static final String OUTER_STEP = " --overlap 1 --outer-nesterov --outer-rate ";

  /** The rates were chosen on a seed that the experiment does not use. */
  private static final ImmutableMap<String, String> ON_TEXT =
      ImmutableMap.of(
          "I = 1", "--interval 1 --rate 0.007",
          "I = 12, keep", "--interval 12 --rate 0.007 --momentum-rule keep",
          "I = 12, keep, 4 bits", "--interval 12 --rate 0.007 --momentum-rule keep --bits 4",
          "that, 6 fragments, outer step",
              "--interval 12 --rate 0.006 --momentum-rule keep --bits 4 --fragments 6"
                  + OUTER_STEP
                  + "0.6 --outer-momentum 0.6",
          "I = 32, 4 fragments, outer step",
              "--interval 32 --rate 0.005 " + FRUGAL + OUTER_STEP + "0.8 --outer-momentum 0.7");

  /** What the runs with one set of options came to. The bytes are the mean of a worker. */
  private record Result(Stats quality, double megabytes, double megabytesBetweenHosts) {}

  private record Panel(String title, String quality, Map<String, Result> results) {}

  private final int seeds;
  private final @Nullable Integer workers;
  private final List<Panel> panels = new ArrayList<>();

  BytesExperiment(int seeds, @Nullable Integer workers) {
    this.workers = workers;
    this.seeds = seeds;
  }

  /** Trains on the images, and on the text if there is one. */
  void run(Task images, double epochs, @Nullable Task text, int textSteps)
      throws IOException, InterruptedException {
    for (int size : workers == null ? List.of(4, 8) : List.of(workers)) {
      addPanel("Images", "test accuracy", images, size, "--epochs " + epochs, ON_IMAGES);
    }
    if (text == null) {
      System.out.println("The Transformer is left out, because there is no --text.");
    } else {
      String common = "--model transformer --optimizer adam --batch-size 8 --steps " + textSteps;
      addPanel(
          "Transformer", "validation loss", text, requireNonNullElse(workers, 4), common, ON_TEXT);
    }
  }

  void write(Path table, Path picture) throws IOException {
    try (CSVPrinter csv =
        CSVFormat.DEFAULT.builder().setRecordSeparator('\n').get().print(table, UTF_8)) {
      csv.printRecord(
          "panel", "run", "mb_sent", "mb_between_hosts", "quality", "mean", "min", "max");
      for (Panel panel : panels) {
        for (Map.Entry<String, Result> run : panel.results.entrySet()) {
          Result result = run.getValue();
          csv.printRecord(
              panel.title,
              run.getKey(),
              rounded(result.megabytes),
              rounded(result.megabytesBetweenHosts),
              panel.quality,
              rounded(result.quality.mean()),
              rounded(result.quality.min()),
              rounded(result.quality.max()));
        }
      }
    }
    Plot plot = new Plot();
    for (Panel panel : panels) {
      plot.addPoints(
          panel.title,
          "MB that a worker sends",
          panel.quality,
          panel.results,
          Result::megabytes,
          Result::quality);
    }
    plot.startRow();
    for (Panel panel : panels) {
      plot.addPoints(
          panel.title,
          "MB of those that leave its host",
          panel.quality,
          panel.results,
          Result::megabytesBetweenHosts,
          Result::quality);
    }
    plot.write(picture);
  }

  private void addPanel(
      String data, String quality, Task task, int size, String common, Map<String, String> runs)
      throws IOException, InterruptedException {
    Panel panel = new Panel(data + ", " + size + " workers", quality, new LinkedHashMap<>());
    for (Map.Entry<String, String> run : runs.entrySet()) {
      List<ThreadedJob> jobs = new ArrayList<>();
      for (int seed = 1; seed <= seeds; seed++) {
        String options = "--seed %d %s %s".formatted(seed, common, run.getValue());
        jobs.add(ThreadedJob.run(size, TrainOptions.parse(options), task));
      }
      Result result =
          new Result(
              Stats.of(
                  jobs.stream()
                      .map(ThreadedJob::summary)
                      .mapToDouble(
                          end -> requireNonNullElse(end.validationLoss(), end.testAccuracy()))),
              megabytes(jobs, Snapshot::bytesSent),
              megabytes(jobs, Snapshot::bytesSentToOtherHosts));
      panel.results.put(run.getKey(), result);
      System.out.printf(
          "%s, %s: %s %.4f (%.4f to %.4f) for %.2f MB, %.2f between hosts%n",
          panel.title,
          run.getKey(),
          quality,
          result.quality.mean(),
          result.quality.min(),
          result.quality.max(),
          result.megabytes,
          result.megabytesBetweenHosts);
    }
    panels.add(panel);
  }

  private static double megabytes(List<ThreadedJob> jobs, ToLongFunction<Snapshot> bytes) {
    return Stats.of(jobs.stream().flatMap(job -> job.snapshots().stream()).mapToLong(bytes)).mean()
        / 1e6;
  }

  private static String rounded(double figure) {
    return String.format(Locale.ROOT, "%.4f", figure);
  }
}

package io.flotilla.samples.experiment;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.Sets;
import com.google.common.math.Stats;
import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Text;
import io.flotilla.samples.train.ImageTask;
import io.flotilla.samples.train.Summary;
import io.flotilla.samples.train.Task;
import io.flotilla.samples.train.TextTask;
import io.flotilla.samples.train.TrainOptions;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.function.Function;
import java.util.function.ToDoubleFunction;
import java.util.stream.DoubleStream;
import java.util.stream.Stream;
import org.apache.commons.csv.CSVFormat;
import org.apache.commons.csv.CSVPrinter;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** {@code flotilla experiment}. The workers are threads, which gives the same bits as processes. */
@Command(
    name = "experiment",
    description =
        "Repeats an experiment, of the paper's or beyond it, and writes NAME.csv and NAME.png.")
public final class ExperimentCommand implements Callable<Integer> {
  /** Every interval that is tried divides this, so a model is tested just after a round. */
  private static final int COMMON_INTERVAL = 32;

  @Parameters(
      arity = "1..*",
      paramLabel = "NAME",
      description =
          "momentum, interval, nesterov, speedup, momentum-rule, gossip, outer, wire or bytes.")
  private List<String> names = List.of();

  @Option(names = "--data", paramLabel = "DIR", description = "As for train.")
  private @Nullable Path data;

  @Option(names = "--epochs", description = "As for train.")
  private double epochs = 8;

  @Option(
      names = "--text",
      paramLabel = "FILE",
      description = "What the Transformer of bytes learns.")
  private @Nullable Path text;

  @Option(names = "--text-steps", description = "The steps that each of its workers takes.")
  private int textSteps = 1536;

  @Option(
      names = "--bytes-workers",
      description = "The workers of each run of bytes. Default: 4, and for the images also 8.")
  private @Nullable Integer bytesWorkers;

  @Option(names = "--seeds", description = "How often to repeat each run.")
  private int seeds = 3;

  @Option(names = "--out", paramLabel = "DIR", description = "Where to write.")
  private Path out = Path.of("runs", "experiments");

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(seeds >= 1, "--seeds is %s, but must be at least 1", seeds);
    checkArgument(textSteps >= 1, "--text-steps is %s, but must be at least 1", textSteps);
    checkArgument(
        bytesWorkers == null || bytesWorkers >= 2,
        "--bytes-workers is %s, but must be at least 2",
        bytesWorkers);
    Set<String> known = Sets.union(Experiment.ALL.keySet(), Set.of(BytesExperiment.NAME));
    names.forEach(name ->
        checkArgument(
            known.contains(name), "There is no experiment '%s'. There are %s", name, known));
    System.setProperty(
        "org.slf4j.simpleLogger.defaultLogLevel", "warn"); // Or each worker says hello.
    DataSet set = DataSet.read(data);
    Task onText = text == null ? null : new TextTask(Text.read(text));
    Files.createDirectories(out);
    for (String name : names) {
      Path table = out.resolve(name + ".csv");
      Path picture = out.resolve(name + ".png");
      if (name.equals(BytesExperiment.NAME)) {
        BytesExperiment experiment = new BytesExperiment(seeds, bytesWorkers);
        experiment.run(new ImageTask(set), epochs, onText, textSteps);
        experiment.write(table, picture);
      } else {
        run(requireNonNull(Experiment.ALL.get(name)), set, table, picture);
      }
      System.out.println("Wrote " + table + " and " + picture);
    }
    return 0;
  }

  private void run(Experiment experiment, DataSet set, Path table, Path picture)
      throws IOException, InterruptedException {
    Plot plot = new Plot();
    try (CSVPrinter csv =
        CSVFormat.DEFAULT.builder().setRecordSeparator('\n').get().print(table, UTF_8)) {
      csv.printRecord(
          "panel",
          "run",
          "step",
          "epoch",
          "seconds",
          "loss",
          "accuracy_mean",
          "accuracy_min",
          "accuracy_max");
      for (Map.Entry<String, Map<String, String>> panel : experiment.panels().entrySet()) {
        Map<String, List<Summary>> results = new LinkedHashMap<>();
        for (Map.Entry<String, String> run : panel.getValue().entrySet()) {
          List<Summary> repeats = new ArrayList<>();
          for (int seed = 1; seed <= seeds; seed++) {
            repeats.add(train(run.getValue(), seed, set));
          }
          results.put(run.getKey(), repeats);
          record(csv, panel.getKey(), run.getKey(), repeats);
        }
        if (experiment.axis() == Experiment.Axis.STEPS) {
          plot.add(panel.getKey(), "steps of each worker", true, Summary.Point::step, results);
        } else {
          plot.add(
              panel.getKey(), "epochs, over all workers", false, Summary.Point::epoch, results);
        }
        if (experiment.axis() == Experiment.Axis.BOTH) {
          plot.add(
              panel.getKey() + ", by the clock", "seconds", false, Summary.Point::seconds, results);
        }
      }
    }
    plot.write(picture);
  }

  private static void record(CSVPrinter csv, String panel, String label, List<Summary> repeats)
      throws IOException {
    for (int i = 0; i < repeats.get(0).curve().size(); i++) {
      int at = i;
      Function<ToDoubleFunction<Summary.Point>, Stats> over =
          figure -> Stats.of(repeats.stream().map(run -> run.curve().get(at)).mapToDouble(figure));
      Stats accuracy = over.apply(Summary.Point::testAccuracy);
      Stream<String> figures =
          DoubleStream.of(
                  over.apply(Summary.Point::epoch).mean(),
                  over.apply(Summary.Point::seconds).mean(),
                  over.apply(Summary.Point::loss).mean(),
                  accuracy.mean(),
                  accuracy.min(),
                  accuracy.max())
              .mapToObj("%.4f"::formatted);
      csv.printRecord(
          Stream.concat(Stream.of(panel, label, repeats.get(0).curve().get(at).step()), figures));
    }
    Stats last = Stats.of(repeats.stream().mapToDouble(Summary::testAccuracy));
    System.out.printf(
        "%s, %s: accuracy %.4f (%.4f to %.4f) in %.1f s%n",
        panel,
        label,
        last.mean(),
        last.min(),
        last.max(),
        Stats.of(repeats.stream().mapToDouble(Summary::seconds)).mean());
  }

  private Summary train(String run, int seed, DataSet set)
      throws IOException, InterruptedException {
    int workers = Integer.parseInt(run.replaceFirst(" .*", ""));
    Task task = new ImageTask(set);
    int stepsPerEpoch = new TrainOptions().stepsPerEpoch(task, workers);
    int every = COMMON_INTERVAL * Math.max(1, stepsPerEpoch / 2 / COMMON_INTERVAL);
    TrainOptions options =
        TrainOptions.parse(
            "--seed %d --epochs %s --evaluate-every %d %s"
                .formatted(seed, epochs, every, run.replaceFirst("\\d+", "")));
    return ThreadedJob.run(workers, options, task).summary();
  }
}

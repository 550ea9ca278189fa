package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Streams;
import io.flotilla.samples.experiment.Plot;
import io.flotilla.samples.launch.Self;
import io.flotilla.samples.train.Summary;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** Times strategies to a fixed accuracy over slow links. */
@Command(
    name = "links",
    description =
        "Times 2 pinned workers to a fixed accuracy, by strategy and link. Writes links.png.")
final class LinksBench implements Callable<Integer> {
  private static final ImmutableMap<String, String> STRATEGIES =
      ImmutableMap.<String, String>builder()
          .put("I=1", "--interval 1")
          .put("gossip", "--topology ring")
          .put("I=8", "--interval 8")
          .put("I=32", "--interval 32")
          .put("I=128", "--interval 128")
          .put("I=512", "--interval 512")
          .put("bfloat16", "--interval 32 --bfloat16")
          .put("overlap", "--interval 32 --overlap 24")
          .put("both", "--interval 32 --bfloat16 --overlap 24")
          .put("auto", "--interval auto")
          .buildOrThrow();

  @Option(
      names = "--links",
      split = ",",
      description = "Each loopback, or a rate in Mbit/s, which needs root.")
  private List<String> links = List.of("1000", "100");

  @Option(
      names = "--strategies",
      split = ",",
      description = "Which to run. Those with bfloat16 and overlap have interval 32.")
  private List<String> strategies = STRATEGIES.keySet().asList();

  @Option(names = "--data", paramLabel = "DIR", description = "As for train.")
  private @Nullable Path data;

  @Option(names = "--evaluate-every", paramLabel = "STEPS", description = "As for train.")
  private int evaluateEvery = 8;

  @Option(names = "--accuracy", description = "The test accuracy to reach.")
  private double accuracy = 0.8;

  @Option(names = "--epochs", description = "How long each run is.")
  private int epochs = 9;

  @Option(names = "--rate", description = "The learning rate.")
  private float rate = 0.05f;

  @Option(names = "--seeds", description = "How many runs of each. The strategies take turns.")
  private int seeds = 1;

  @Option(names = "--out", paramLabel = "DIR", description = "Where to write.")
  private Path out = Path.of("runs", "bench");

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(
        STRATEGIES.keySet().containsAll(strategies),
        "--strategies must be among %s",
        STRATEGIES.keySet());
    checkArgument(seeds >= 1, "--seeds is %s, but must be at least 1", seeds);
    Plot plot = new Plot();
    for (String link : links) {
      String title = link.matches("\\d+") ? link + " Mbit/s" : link;
      Map<String, List<Summary>> runs = new LinkedHashMap<>();
      try (Testbed testbed = new Testbed(2, link, 0)) {
        for (int seed = 1; seed <= seeds; seed++) {
          for (String name : strategies) {
            runs.computeIfAbsent(name, first -> new ArrayList<>()).add(run(testbed, name, seed));
          }
        }
      }
      runs.forEach((name, some) -> System.out.printf("%s, %s: %s%n", title, name, describe(some)));
      plot.add(title, "seconds", true, Summary.Point::seconds, runs);
    }
    plot.write(Files.createDirectories(out).resolve("links.png"));
    return 0;
  }

  private Summary run(Testbed testbed, String strategy, int seed)
      throws IOException, InterruptedException {
    return train(
        testbed,
        "--batch-size 512 --epochs %d --rate %s --seed %d --decay-at 1000 --evaluate-every %d %s"
            .formatted(epochs, rate, seed, evaluateEvery, STRATEGIES.get(strategy)),
        data == null ? new String[0] : new String[] {"--data", data.toString()});
  }

  private String describe(List<Summary> runs) {
    List<Double> seconds = new ArrayList<>();
    List<String> each = new ArrayList<>();
    for (Summary run : runs) {
      Optional<Summary.Point> reached =
          run.curve().stream().filter(point -> point.testAccuracy() >= accuracy).findFirst();
      seconds.add(reached.map(Summary.Point::seconds).orElse(Double.POSITIVE_INFINITY));
      each.add(
          "  %s; %d rounds, %.0f%% communication, ends at %.3f after %.2f s%n"
              .formatted(
                  reached
                      .map(point -> "%.2f s, at step %d".formatted(point.seconds(), point.step()))
                      .orElse("never"),
                  run.rounds(),
                  100 * run.communicationShare(),
                  run.testAccuracy(),
                  run.seconds()));
    }
    return "median %.2f s%n%s".formatted(Figures.median(seconds), String.join("", each)).strip();
  }

  static Summary train(Testbed testbed, String options, String... more)
      throws IOException, InterruptedException {
    List<String> arguments =
        Streams.concat(
                Stream.of("train", "--json", "--hidden", "1024"),
                Splitter.on(' ').splitToStream(options),
                Stream.of(more))
            .toList();
    return Self.json()
        .fromJson(testbed.run(Self.command(arguments), true, false).get(0), Summary.class);
  }
}

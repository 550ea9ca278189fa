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
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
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
      ImmutableMap.of(
          "I=1",
          "--interval 1",
          "gossip",
          "--topology ring",
          "I=8",
          "--interval 8",
          "I=32",
          "--interval 32",
          "I=128",
          "--interval 128",
          "bfloat16",
          "--interval 32 --bfloat16",
          "overlap",
          "--interval 32 --overlap 24",
          "both",
          "--interval 32 --bfloat16 --overlap 24",
          "auto",
          "--interval auto");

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

  @Option(names = "--out", paramLabel = "DIR", description = "Where to write.")
  private Path out = Path.of("runs", "bench");

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(
        STRATEGIES.keySet().containsAll(strategies),
        "--strategies must be among %s",
        STRATEGIES.keySet());
    Plot plot = new Plot();
    for (String link : links) {
      String title = link.matches("\\d+") ? link + " Mbit/s" : link;
      Map<String, List<Summary>> runs = new LinkedHashMap<>();
      try (Track track = new Track(2, link, 0)) {
        for (String name : strategies) {
          Summary run =
              train(
                  track,
                  "--batch-size 512 --epochs %d --rate 0.05 --decay-at 1000 --evaluate-every %d %s"
                      .formatted(epochs, evaluateEvery, STRATEGIES.get(name)),
                  data == null ? new String[0] : new String[] {"--data", data.toString()});
          runs.put(name, List.of(run));
          String reached =
              run.curve().stream()
                  .filter(point -> point.testAccuracy() >= accuracy)
                  .findFirst()
                  .map(point -> "%.2f s, at step %d".formatted(point.seconds(), point.step()))
                  .orElse("never");
          System.out.printf(
              "%s, %s: %s; %d rounds, %.0f%% communication, ends at %.3f after %.2f s%n",
              title,
              name,
              reached,
              run.rounds(),
              100 * run.communicationShare(),
              run.testAccuracy(),
              run.seconds());
        }
      }
      plot.add(title, "seconds", true, Summary.Point::seconds, runs);
    }
    plot.write(Files.createDirectories(out).resolve("links.png"));
    return 0;
  }

  static Summary train(Track track, String options, String... more)
      throws IOException, InterruptedException {
    List<String> arguments =
        Streams.concat(
                Stream.of("train", "--json", "--hidden", "1024"),
                Splitter.on(' ').splitToStream(options),
                Stream.of(more))
            .toList();
    return Self.json()
        .fromJson(track.run(Self.command(arguments), true, false).get(0), Summary.class);
  }
}

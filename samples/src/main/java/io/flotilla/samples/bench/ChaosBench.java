package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkState;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.common.base.Splitter;
import com.google.common.collect.Iterables;
import io.flotilla.cli.launch.Launcher;
import io.flotilla.samples.launch.Self;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.util.Threads;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** Trains through kills and rejoins, and again undisturbed. */
@Command(
    name = "chaos",
    description =
        "Trains 4 workers through kills and rejoins, and compares the accuracy with an undisturbed"
            + " run's.")
final class ChaosBench implements Callable<Integer> {
  private static final int WORKERS = 4;

  @Option(names = "--data", paramLabel = "DIR", description = "As for train.")
  private @Nullable Path data;

  @Option(names = "--epochs", description = "Enough to outlast the kills.")
  private int epochs = 700;

  @Option(names = "--kills", description = "Each comes once the last victim is back.")
  private int kills = 20;

  @Option(names = "--grow", description = "Begin with 2 workers, and start the others 20 s later.")
  private boolean grow;

  @Option(
      names = "--two-training-ops",
      description = "Train by two ops in one graph, as a GAN does.")
  private boolean twoTrainingOps;

  @Option(names = "--options", description = "More options of train, such as '--fragments 2'.")
  private String options = "";

  @Mixin private Results results = new Results();

  @Override
  public Integer call() throws IOException, InterruptedException, ExecutionException {
    List<Double> recoveries = new ArrayList<>();
    double disturbed = train(kills, grow, recoveries);
    checkState(
        recoveries.size() == kills,
        "The run ended after %s kills: raise --epochs",
        recoveries.size());
    double calm = train(0, false, recoveries);
    for (double ms : recoveries) {
      results.add(Map.of("recovery_ms", ms));
    }
    results.add(Map.of("accuracy", disturbed, "undisturbed_accuracy", calm));
    System.out.printf(
        "Accuracy %.4f through %d kills, and %.4f undisturbed, after as many epochs%n",
        disturbed, kills, calm);
    if (kills > 0) {
      System.out.printf(
          "From a kill to the survivors' next finished round: median %.0f ms, longest %.0f ms%n",
          Figures.median(recoveries), Collections.max(recoveries));
    }
    return 0;
  }

  private double train(int victims, boolean grows, List<Double> recoveries)
      throws IOException, InterruptedException, ExecutionException {
    List<String> arguments =
        new ArrayList<>(
            List.of("train", "--json", "--transport", "aeron-udp", "--epochs", "" + epochs));
    Optional.ofNullable(data)
        .ifPresent(directory -> arguments.addAll(List.of("--data", directory.toString())));
    arguments.addAll(Splitter.on(' ').omitEmptyStrings().splitToList(options));
    if (twoTrainingOps) {
      arguments.add("--two-training-ops");
    }
    List<String> command =
        Self.command(arguments).stream()
            .map(word -> word.replace("defaultLogLevel=warn", "defaultLogLevel=info"))
            .toList();
    BlockingQueue<String> news = new LinkedBlockingQueue<>();
    List<String> output = new CopyOnWriteArrayList<>();
    Set<Integer> started = ConcurrentHashMap.newKeySet();
    Launcher launcher =
        new Launcher(
                WORKERS, rank -> grows && rank >= 2 && started.add(rank) ? late(command) : command)
            .environment(rank -> grows ? Map.of(Setting.START_WORKERS.variable(), "2") : Map.of())
            .restarts(victims)
            .errors((line, rank) -> news.add(line))
            .output((line, rank) -> (line.startsWith("{") ? output : news).add(line));
    FutureTask<Integer> job = new FutureTask<>(launcher::run);
    Threads.start("job", job);
    Random random = new Random(1);
    boolean going = await(news, job, "progress ");
    int generation = grows ? WORKERS - 2 : 0;
    going = going && (!grows || await(news, job, "Generation " + generation + " "));
    for (int kill = 0; kill < victims && going; kill++) {
      long start = System.nanoTime();
      launcher.kill(kill == 0 ? 0 : random.nextInt(WORKERS));
      going = await(news, job, "Generation " + (generation + 2 * kill + 1) + " ");
      double ms = (System.nanoTime() - start) / 1e6;
      going = going && await(news, job, "Generation " + (generation + 2 * kill + 2) + " ");
      if (going) {
        recoveries.add(ms);
      }
    }
    checkState(
        job.get() == 0,
        "The job failed: %s",
        Iterables.limit(Iterables.filter(news, line -> line.startsWith("flotilla")), 4));
    return Testbed.objects(output.stream()).get(0).get("test_accuracy").getAsDouble();
  }

  private static List<String> late(List<String> command) {
    return Stream.concat(Stream.of("sh", "-c", "sleep 20; exec \"$@\"", "sh"), command.stream())
        .toList();
  }

  private static boolean await(BlockingQueue<String> news, Future<?> job, String text)
      throws InterruptedException {
    while (!job.isDone()) {
      String line = news.poll(100, MILLISECONDS);
      if (line != null && line.startsWith("flotilla")) {
        System.err.println(line);
      } else if (line != null && line.contains(text)) {
        return true;
      }
    }
    return false;
  }
}

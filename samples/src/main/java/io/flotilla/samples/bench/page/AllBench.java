package io.flotilla.samples.bench.page;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Stopwatch;
import com.google.common.collect.Iterables;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/**
 * Measures all that docs/benchmarks.md shows. A turn goes through every section, so a figure's
 * turns are minutes apart, and its range shows how the machine drifts.
 */
@Command(
    name = "all",
    description =
        "Measures all that docs/benchmarks.md shows, and writes its tables and its plot. Run it as"
            + " root, at the top of a checkout.")
public final class AllBench implements Callable<Integer> {
  /** How much longer than its last turn a section is expected to take. */
  private static final double MARGIN = 1.25;

  @Option(names = "--python", description = "A Python that has tensorflow and Keras 3.")
  private String python = "python3";

  @Option(names = "--torch-python", description = "A Python that has torch.")
  private String torchPython = "/usr/bin/python3";

  @Option(
      names = "--sections",
      split = ",",
      description = "Measure only these anew, and take the others from --out.")
  private List<String> names = Sections.ALL.stream().map(Section::name).toList();

  @Option(names = "--turns", description = "How often each section runs, if there is time.")
  private int turns = 3;

  @Option(names = "--minutes", description = "Begin no further turn that would end after this.")
  private int minutes = 45;

  @Option(
      names = "--quick",
      description =
          "Only try the commands, briefly. The page and the results go to quick in --out.")
  private boolean quick;

  @Option(names = "--page", paramLabel = "FILE", description = "The page to fill.")
  private Path file = Path.of("docs", "benchmarks.md");

  @Option(names = "--out", paramLabel = "DIR", description = "Where raw results and logs go.")
  private Path out = Path.of("runs", "benchmarks");

  @Override
  public Integer call() throws IOException, InterruptedException {
    Stopwatch clock = Stopwatch.createStarted();
    List<String> known = Sections.ALL.stream().map(Section::name).toList();
    checkArgument(known.containsAll(names), "--sections must be among %s", known);
    checkArgument(turns >= 1 && minutes >= 1, "--turns and --minutes must be positive");
    checkArgument(
        Files.isRegularFile(file), "%s is not a file: run this at the top of a checkout", file);
    Page page = new Page(Files.readString(file), Sections.ALL);
    Path directory = Files.createDirectories(quick ? out.resolve("quick") : out);
    Path target = quick ? directory.resolve(file.getFileName()) : file;
    Map<String, Measured> results = new HashMap<>();
    for (String name : known) {
      if (!names.contains(name) && Files.exists(directory.resolve(name + ".json"))) {
        results.put(name, Measured.read(directory.resolve(name + ".json")));
      }
    }
    String origin = Origin.describe(python, torchPython);
    Runner runner = new Runner(python, torchPython, quick, directory);
    boolean failed = false;
    for (int turn = 1; turn <= (quick ? 1 : turns); turn++) {
      for (Section section : Iterables.filter(Sections.ALL, one -> names.contains(one.name()))) {
        Measured measured = results.computeIfAbsent(section.name(), name -> new Measured(origin));
        double left = 60.0 * minutes - clock.elapsed().toSeconds();
        if (turn > 1 && MARGIN * secondsOfATurn(section, measured) > left) {
          continue;
        }
        for (Run run : section.runs()) {
          if (turn == 1 || run.repeats()) {
            Measured.Outcome outcome = runner.run(section.name(), run, turn);
            failed |= outcome.failed();
            measured.outcomes().add(outcome);
            measured.write(directory.resolve(section.name() + ".json"));
          }
        }
        page.write(results, target);
      }
    }
    System.out.printf(
        "Wrote %s after %d s%s%n",
        target, clock.elapsed().toSeconds(), failed ? ", but some runs failed" : "");
    return failed ? 1 : 0;
  }

  /** Adds up the latest time of each run that repeats. */
  private static double secondsOfATurn(Section section, Measured measured) {
    Map<String, Double> latest = new HashMap<>();
    measured.outcomes().forEach(outcome -> latest.put(outcome.words(), outcome.seconds()));
    return section.runs().stream()
        .filter(Run::repeats)
        .mapToDouble(run -> latest.getOrDefault(run.words(), 0.0))
        .sum();
  }
}

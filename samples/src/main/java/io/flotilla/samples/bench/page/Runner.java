package io.flotilla.samples.bench.page;

import com.google.common.base.Stopwatch;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.flotilla.samples.launch.Self;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/** Runs each command in a process of its own, so that no failure or hang ends the others. */
record Runner(String python, String torchPython, boolean quick, Path directory) {
  private static final int LONGEST_MINUTES = 8;

  /** Prints the command and its time. What it prints itself goes to the section's log. */
  Measured.Outcome run(String section, Run run, int turn) throws IOException, InterruptedException {
    List<String> arguments = new ArrayList<>(List.of("bench"));
    arguments.addAll(run.arguments(python, torchPython, quick));
    System.out.printf("%s, turn %d: flotilla %s%n", section, turn, String.join(" ", arguments));
    Path log = directory.resolve(section + ".log");
    Path results = Files.createTempFile(directory, "results-", "");
    try {
      arguments.addAll(List.of("--results", results.toString()));
      ProcessBuilder builder =
          new ProcessBuilder(Self.command(arguments))
              .redirectErrorStream(true)
              .redirectOutput(ProcessBuilder.Redirect.appendTo(log.toFile()));
      preparePython(builder.environment());
      Stopwatch clock = Stopwatch.createStarted();
      boolean failed = !succeeds(builder.start());
      double seconds = clock.elapsed().toMillis() / 1e3;
      System.out.printf("  %.0f s%s%n", seconds, failed ? ", and FAILED: see " + log : "");
      List<JsonObject> written =
          Files.readAllLines(results).stream()
              .map(line -> JsonParser.parseString(line).getAsJsonObject())
              .toList();
      return new Measured.Outcome(run.words(), turn, seconds, failed, written);
    } finally {
      Files.delete(results);
    }
  }

  /**
   * The peers get this checkout's {@code flotilla_keras}, and a place for compiled modules, without
   * which importing TensorFlow can take longer than measuring it.
   */
  private void preparePython(Map<String, String> environment) {
    environment.merge(
        "PYTHONPATH",
        Path.of("strategy", "keras", "src").toAbsolutePath().toString(),
        (others, ours) -> ours + File.pathSeparator + others);
    environment.remove("PYTHONDONTWRITEBYTECODE");
    environment.putIfAbsent(
        "PYTHONPYCACHEPREFIX", directory.resolve("pycache").toAbsolutePath().toString());
  }

  /** A benchmark that is asked to end stops its workers and removes its hosts. */
  private static boolean succeeds(Process process) throws InterruptedException {
    Thread onExit = new Thread(process::destroy);
    Runtime.getRuntime().addShutdownHook(onExit);
    boolean ended = process.waitFor(LONGEST_MINUTES, TimeUnit.MINUTES);
    if (!ended) {
      process.destroy();
      if (!process.waitFor(1, TimeUnit.MINUTES)) {
        process.destroyForcibly();
      }
    }
    Runtime.getRuntime().removeShutdownHook(onExit);
    return ended && process.exitValue() == 0;
  }
}

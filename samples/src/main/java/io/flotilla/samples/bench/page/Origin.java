package io.flotilla.samples.bench.page;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** Says where figures come from: the commit, the machine, and the versions of the peers. */
final class Origin {
  private Origin() {}

  static String describe(String python, String torchPython) throws IOException {
    String changes =
        ask("", "git", "status", "--porcelain", "--untracked-files=no", ":!*.md", ":!docs");
    return "commit %s%s, on %d cores of %s with Linux %s and Java %d, beside PyTorch %s and TensorFlow %s"
        .formatted(
            ask("unknown", "git", "rev-parse", "--short", "HEAD"),
            changes.isEmpty() ? "" : " with changes",
            Runtime.getRuntime().availableProcessors(),
            processor(),
            System.getProperty("os.version").replaceFirst("^(\\d+\\.\\d+).*", "$1"),
            Runtime.version().feature(),
            version(torchPython, "torch"),
            version(python, "tensorflow"));
  }

  private static String processor() throws IOException {
    return Files.readAllLines(Path.of("/proc/cpuinfo")).stream()
        .filter(line -> line.startsWith("model name"))
        .map(line -> line.replaceAll("^[^:]*: *|\\((R|TM)\\)", ""))
        .findFirst()
        .orElse(System.getProperty("os.arch"));
  }

  private static String version(String python, String distribution) {
    String program =
        "import importlib.metadata as m; print(m.version('%s'))".formatted(distribution);
    return ask("of unknown version", python, "-c", program);
  }

  /** Returns what a command prints. If it fails, the runs that need it will say why. */
  private static String ask(String otherwise, String... command) {
    try {
      Process process =
          new ProcessBuilder(command).redirectError(ProcessBuilder.Redirect.DISCARD).start();
      String answer = new String(process.getInputStream().readAllBytes(), UTF_8).strip();
      return process.onExit().join().exitValue() == 0 ? answer : otherwise;
    } catch (IOException e) {
      return otherwise;
    }
  }
}

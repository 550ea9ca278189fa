package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.internal.checkpoint.Receipt;
import io.flotilla.samples.launch.Self;
import io.flotilla.samples.train.Summary;
import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** Runs the command, in this JVM or in one of its own. */
final class Cli {
  private Cli() {}

  record Outcome(int code, String text) {}

  static Outcome here(String... arguments) {
    StringWriter text = new StringWriter();
    int code =
        Main.commandLine()
            .setOut(new PrintWriter(text))
            .setErr(new PrintWriter(text))
            .execute(arguments);
    return new Outcome(code, text.toString());
  }

  /** Trains as one worker in this JVM, which must succeed. */
  static void alone(String words, String... more) {
    Outcome outcome =
        here(Stream.concat(arguments(words, more), Stream.of("--json")).toArray(String[]::new));
    assertThat(outcome.code()).as(outcome.text()).isZero();
  }

  static List<String> command(String words, String... more) {
    return Self.command(arguments(words, more).toList());
  }

  static Child start(String words, String... more) throws IOException {
    List<String> command = new ArrayList<>(command(words, more));
    command.add(1, "-XX:TieredStopAtLevel=1");
    return new Child(command, Map.of());
  }

  static String run(String words, String... more) throws Exception {
    try (Child child = start(words, more)) {
      return child.succeeds();
    }
  }

  static Summary summary(Path out) throws IOException {
    return Self.json().fromJson(Files.readString(out.resolve("summary.json")), Summary.class);
  }

  /** Returns the parts of a run's whole checkpoints. */
  static List<Receipt> saves(Path out) throws IOException {
    return Checkpoint.list(out.resolve("checkpoints")).stream()
        .filter(checkpoint -> checkpoint.fault() == null)
        .flatMap(checkpoint -> checkpoint.receipts().values().stream())
        .toList();
  }

  static long savedStep(Path out) throws IOException {
    return saves(out).stream().mapToLong(Receipt::step).max().orElse(0);
  }

  private static Stream<String> arguments(String words, String... more) {
    return Stream.concat(Splitter.on(' ').splitToStream(words), Stream.of(more));
  }
}

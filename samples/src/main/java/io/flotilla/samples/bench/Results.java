package io.flotilla.samples.bench;

import static java.nio.file.StandardOpenOption.APPEND;
import static java.nio.file.StandardOpenOption.CREATE;

import io.flotilla.samples.launch.Self;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** The option by which a benchmark keeps its raw results. */
final class Results {
  @Option(
      names = "--results",
      paramLabel = "FILE",
      description = "Append each raw result to this file, as a line of JSON.")
  private @Nullable Path file;

  /** Keeps a record, a map or a JSON object, if a file was named. */
  void add(Object result) throws IOException {
    if (file != null) {
      Files.writeString(file, Self.json().toJson(result) + "\n", CREATE, APPEND);
    }
  }
}

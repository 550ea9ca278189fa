package io.flotilla.samples.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.common.io.Resources;
import io.flotilla.samples.launch.Self;
import java.io.BufferedReader;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;

/**
 * The process that carries packets between hosts over a {@link ShapedLink}. It is built from {@code
 * relay/relay.c}, which says how it works, so it needs a C compiler.
 */
public final class Relay implements AutoCloseable {
  private static final int ANSWER_SECONDS = 30;

  private final Process process;
  private final BufferedReader answers;

  /** What the relay has done with the packets of all hosts, and the time that this took it. */
  public record Counts(
      long packets,
      long overflowed,
      long lost,
      long reordered,
      long duplicated,
      double cpuSeconds) {}

  /** Starts the relay, and returns once each namespace has its {@code eth0}. */
  Relay(ShapedLink link, List<String> namespaces) throws IOException {
    Path directory = Files.createTempDirectory("flotilla-relay-");
    try {
      Path source = directory.resolve("relay.c");
      Path program = directory.resolve("relay");
      Files.write(
          source, Resources.toByteArray(Resources.getResource(Relay.class, "/relay/relay.c")));
      Hosts.run(List.of("cc", "-O2", "-o", program.toString(), source.toString()));
      Stream<Object> shape =
          Stream.of(
              program,
              link.roundTripMs(),
              link.mbits(),
              link.queueKb(),
              link.loss(),
              link.reordering(),
              link.duplication(),
              link.seed());
      process =
          new ProcessBuilder(
                  Stream.concat(shape.map(String::valueOf), namespaces.stream()).toList())
              .redirectErrorStream(true)
              .start();
      answers = process.inputReader(UTF_8);
      takeCounts();
    } finally {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }

  /** Returns the counts since the last call. */
  public Counts takeCounts() throws IOException {
    CompletableFuture<Boolean> answered = new CompletableFuture<>();
    CompletableFuture.delayedExecutor(ANSWER_SECONDS, TimeUnit.SECONDS)
        .execute(() -> {
          if (!answered.isDone()) {
            process.destroyForcibly();
          }
        });
    try {
      process.getOutputStream().write('\n');
      process.getOutputStream().flush();
    } catch (IOException ended) {
      // What it printed before it ended says more.
    }
    String answer = answers.readLine();
    answered.complete(true);
    if (answer == null || !answer.startsWith("{")) {
      throw new IOException("the relay has failed: " + answer);
    }
    return Self.json().fromJson(answer, Counts.class);
  }

  @Override
  public void close() {
    process.destroyForcibly().onExit().join();
  }
}

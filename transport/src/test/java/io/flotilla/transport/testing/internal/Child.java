package io.flotilla.transport.testing.internal;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** A process that a test started, with its output. Closing it kills it and what it started. */
public final class Child implements AutoCloseable {
  private final Process process;
  private final Path log;

  /** Starts a command. */
  public Child(List<String> command, Map<String, String> environment) throws IOException {
    log = Files.createTempFile("child", ".log");
    ProcessBuilder builder =
        new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(log.toFile());
    builder.environment().putAll(environment);
    process = builder.start();
  }

  /** Returns the command that runs a class of the tests' own class path. */
  public static List<String> java(Class<?> main, String... arguments) {
    List<String> command =
        new ArrayList<>(
            List.of(
                java(),
                "-XX:+UseSerialGC",
                "-XX:TieredStopAtLevel=1",
                "-cp",
                System.getProperty("java.class.path"),
                main.getName()));
    command.addAll(List.of(arguments));
    return command;
  }

  /** Returns the path of this JVM's launcher. */
  public static String java() {
    return Path.of(System.getProperty("java.home"), "bin", "java").toString();
  }

  /** Runs a command to its end, which must be a success, and returns its output. */
  public static String run(String... command) throws Exception {
    try (Child child = new Child(List.of(command), Map.of())) {
      return child.succeeds();
    }
  }

  /**
   * Waits until some process has ended. An orphan stays a zombie until the system's first process
   * reaps it, which a container's may never do, so that counts as ended.
   */
  public static void awaitEnd(long pid) throws Exception {
    Together.await(
        "the end of process " + pid,
        () -> ProcessHandle.of(pid).flatMap(process -> process.info().command()).isEmpty());
  }

  /** Returns the process. */
  public Process process() {
    return process;
  }

  /** Returns all that it has printed so far. */
  public String output() throws IOException {
    return new String(Files.readAllBytes(log), UTF_8);
  }

  /** Waits until it has printed a text. */
  public void awaitOutput(String text) throws Exception {
    Together.await(text, () -> !process.isAlive() || output().contains(text));
    assertThat(output()).contains(text);
  }

  /** Waits for its end. */
  public int exitCode() throws Exception {
    boolean ended = process.waitFor(300, SECONDS);
    assertThat(ended).as("the process ended; it printed %s", output()).isTrue();
    return process.exitValue();
  }

  /** Waits for its end, which must be a success, and returns its output. */
  public String succeeds() throws Exception {
    int code = exitCode();
    assertThat(code).as("the exit code, after %s", output()).isZero();
    return output();
  }

  /** Sends a signal, such as STOP. */
  public void signal(String name) throws Exception {
    run("sh", "-c", "kill -" + name + " " + process.pid());
  }

  @Override
  public void close() throws IOException {
    process.descendants().forEach(ProcessHandle::destroyForcibly);
    process.destroyForcibly().onExit().completeOnTimeout(process, 10, SECONDS).join();
    Files.deleteIfExists(log);
  }
}

package io.flotilla.samples;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.google.common.base.Splitter;
import com.google.common.collect.Lists;
import io.flotilla.samples.bench.Hosts;
import io.flotilla.transport.internal.util.ScratchDirectory;
import io.flotilla.transport.testing.internal.Child;
import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.agrona.CloseHelper;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.io.TempDir;

/** Runs workers on hosts made of network namespaces, which no packet leaves. */
@Tag("hosts")
abstract class OnHosts {
  static final Map<String, String> SEALED = Map.of("FLOTILLA_SECRET", "a secret for this test");

  @TempDir Path directory;
  private final Deque<AutoCloseable> open = new ArrayDeque<>();

  @BeforeAll
  static void needHosts() {
    Throwable refusal =
        catchThrowable(() -> {
          try (Hosts trial = new Hosts(1, 1500)) {
            trial.lose(1);
          }
        });
    assertThat(refusal == null || !"true".equals(System.getenv("CI")))
        .as("CI must run these: %s", refusal)
        .isTrue();
    assumeTrue(
        refusal == null, () -> "These need root, iproute2 and nftables: " + refusal.getMessage());
  }

  @AfterEach
  void close() {
    CloseHelper.closeAll(open);
    ScratchDirectory.sweep(ScratchDirectory.SHARED_MEMORY);
  }

  static Map<String, String> with(String... variablesAndValues) {
    Map<String, String> settings = new HashMap<>(SEALED);
    Lists.partition(List.of(variablesAndValues), 2)
        .forEach(pair -> settings.put(pair.get(0), pair.get(1)));
    return settings;
  }

  /** Returns the command of a doctor that is spared the loading of TensorFlow. */
  static List<String> doctor() {
    List<String> command = new ArrayList<>(Child.java(io.flotilla.cli.Main.class, "doctor"));
    int classPath = command.indexOf("-cp") + 1;
    command.set(
        classPath,
        Splitter.on(File.pathSeparator)
            .splitToStream(command.get(classPath))
            .filter(entry -> !entry.contains("tensorflow-core-native"))
            .collect(joining(File.pathSeparator)));
    return command;
  }

  /** Returns a JVM's command with more options. */
  static List<String> withOptions(List<String> java, String... options) {
    List<String> command = new ArrayList<>(java);
    command.addAll(1, List.of(options));
    return command;
  }

  /** Returns a command that runs another after some mounts, which no other process sees. */
  static List<String> inMounts(String mounts, List<String> command) {
    return Stream.concat(
            Stream.of("unshare", "--mount", "sh", "-c", mounts + " && exec \"$@\"", "sh"),
            command.stream())
        .toList();
  }

  /** Waits for the workers, which must agree on every bit, and returns what each printed. */
  static List<String> agree(List<Child> workers) throws Exception {
    List<String> outputs = new ArrayList<>();
    for (Child worker : workers) {
      outputs.add(worker.succeeds());
    }
    assertThat(outputs.stream().map(HostsTest::bits).distinct()).hasSize(1);
    return outputs;
  }

  /** Compiles one of the tests' C files for LD_PRELOAD, and returns its path. */
  String shim(String source, String option) throws Exception {
    String library = directory.resolve("shim.so").toString();
    Child.run("gcc", "-shared", "-fPIC", option, "-o", library, "src/test/resources/" + source);
    return library;
  }

  /** Returns one of the kernel's counters on a host. */
  static long counter(Hosts hosts, int host, String name) throws IOException {
    return Long.parseLong(
        hosts.run(host, "nstat -asz " + name).replaceFirst("(?s).*" + name + " +(\\d+).*", "$1"));
  }

  Hosts hosts(int count, int mtu) throws IOException {
    return keep(new Hosts(count, mtu));
  }

  List<Child> start(Hosts hosts, int size, Map<String, String> settings, List<String> command)
      throws IOException {
    List<Child> workers = new ArrayList<>();
    for (int rank = 0; rank < size; rank++) {
      workers.add(worker(hosts, rank, rank, size, settings, command));
    }
    return workers;
  }

  Child worker(
      Hosts hosts, int host, int rank, int size, Map<String, String> settings, List<String> command)
      throws IOException {
    Map<String, String> environment =
        new HashMap<>(
            Map.of(
                "FLOTILLA_RANK",
                "" + rank,
                "FLOTILLA_SIZE",
                "" + size,
                "FLOTILLA_RENDEZVOUS",
                Hosts.address(0) + ":29400",
                "FLOTILLA_JOIN_TIMEOUT",
                "1m"));
    environment.putAll(settings);
    return keep(new Child(hosts.on(host, command), environment));
  }

  <T extends AutoCloseable> T keep(T resource) {
    open.push(resource);
    return resource;
  }
}

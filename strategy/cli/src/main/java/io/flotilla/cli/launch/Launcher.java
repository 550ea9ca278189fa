package io.flotilla.cli.launch;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.common.base.Stopwatch;
import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Maps;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.seal.JobKeys;
import io.flotilla.transport.internal.util.ScratchDirectory;
import io.flotilla.transport.internal.util.Threads;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.UncheckedIOException;
import java.nio.charset.Charset;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.function.IntFunction;
import java.util.function.ObjIntConsumer;
import java.util.stream.Stream;

/** Starts the workers of one job, watches them, and leaves none of them behind. */
public final class Launcher {
  /** How long workers get to save and end after a signal, unless that is set. */
  public static final int DEFAULT_GRACE_SECONDS = 30;

  /** How long the others get to say why they failed, and then to end when asked. */
  private static final Duration GRACE = Duration.ofSeconds(3);

  /** The exit codes of a JVM that has ended for SIGINT or SIGTERM. */
  private static final ImmutableSet<Integer> SIGNALLED = ImmutableSet.of(130, 143);

  private record Exit(int rank, int code) {}

  private final int workers;
  private final IntFunction<List<String>> command;
  private final Map<String, String> shared = new HashMap<>();
  private final Map<Integer, Process> running = new ConcurrentHashMap<>();
  private final Set<ProcessHandle> descendants = ConcurrentHashMap.newKeySet();
  private final List<Thread> readers = new ArrayList<>();
  private final BlockingQueue<Exit> exits = new LinkedBlockingQueue<>();
  private IntFunction<Map<String, String>> own = rank -> Map.of();
  private ObjIntConsumer<String> out = (line, rank) -> System.out.println("[" + rank + "] " + line);
  private ObjIntConsumer<String> err = (line, rank) -> System.err.println("[" + rank + "] " + line);
  private int restarts;
  private Duration patience = Duration.ofSeconds(DEFAULT_GRACE_SECONDS);
  private volatile boolean stopping;

  /** Prepares a job in which each rank runs its own command. */
  public Launcher(int workers, IntFunction<List<String>> command) throws IOException {
    checkArgument(
        workers >= 1 && workers <= Settings.MAX_WORKERS,
        "the number of workers is %s, but must be from 1 to %s",
        workers,
        Settings.MAX_WORKERS);
    this.workers = workers;
    this.command = command;
    String threads =
        Integer.toString(Math.max(1, Runtime.getRuntime().availableProcessors() / workers));
    Stream.of("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS", "OMP_NUM_THREADS")
        .forEach(name -> shared.put(name, threads));
    shared.put("TF_CPP_MIN_LOG_LEVEL", "2");
    shared.put(Setting.SECRET.variable(), JobKeys.salt());
    shared.put(Setting.JOB_ID.variable(), JobKeys.salt().substring(0, 12));
    shared.put(Setting.RENDEZVOUS.variable(), "127.0.0.1:" + Sockets.freePort());
    shared.putAll(Maps.filterValues(System.getenv(), value -> !value.isBlank()));
    shared.put(Setting.SIZE.variable(), Integer.toString(workers));
  }

  /** Adds variables to each rank's environment. */
  public Launcher environment(IntFunction<Map<String, String>> own) {
    this.own = own;
    return this;
  }

  /** Takes each line of the workers' standard output, with its rank. */
  public Launcher output(ObjIntConsumer<String> out) {
    this.out = out;
    return this;
  }

  /** Takes each line of the workers' standard error, and the launcher's own notes. */
  public Launcher errors(ObjIntConsumer<String> err) {
    this.err = err;
    return this;
  }

  /** Drops the lines that TensorFlow prints at any log level. */
  public Launcher quietTensorFlow() {
    ObjIntConsumer<String> loud = err;
    return errors((line, rank) -> {
      if (!line.matches("(WARNING: All log messages before absl|I0000 ).*")) {
        loud.accept(line, rank);
      }
    });
  }

  /** Lets the job outlive a worker, and starts failed workers again this many times in all. */
  public Launcher restarts(int restarts) {
    checkArgument(restarts >= 0, "--restarts is %s, but must not be negative", restarts);
    this.restarts = restarts;
    if (restarts > 0) {
      shared.putIfAbsent(Setting.MIN_WORKERS.variable(), "1");
    }
    return this;
  }

  /** Gives the workers so long to save and end after a signal, before they are killed. */
  public Launcher grace(int seconds) {
    checkArgument(seconds >= 1, "--grace is %s, but must be at least 1", seconds);
    patience = Duration.ofSeconds(seconds);
    return this;
  }

  /** Kills a rank's process, as a crash would. */
  public void kill(int rank) {
    Optional.ofNullable(running.get(rank)).ifPresent(Process::destroyForcibly);
  }

  /** Runs the job. Returns the first failing exit code, or zero if enough workers succeeded. */
  public int run() throws IOException, InterruptedException {
    Settings settings = Settings.of(Map.of(), environmentOf(0));
    Providers.find(settings);
    Thread onSignal = new Thread(() -> stop(patience));
    Runtime.getRuntime().addShutdownHook(onSignal);
    try {
      for (int rank = 0; rank < workers; rank++) {
        start(rank);
      }
      return watch(settings.elastic() ? settings.minWorkers() : workers);
    } finally {
      stop(GRACE);
      try {
        Runtime.getRuntime().removeShutdownHook(onSignal);
      } catch (IllegalStateException exiting) {
        // The hook is running.
      }
    }
  }

  private int watch(int needed) throws IOException, InterruptedException {
    int firstFailure = 0;
    int succeeded = 0;
    Stopwatch sinceHopeless = Stopwatch.createUnstarted();
    // If one worker has stopped for a signal, the others may be saving.
    while (!running.isEmpty()
        && sinceHopeless.elapsed().compareTo(SIGNALLED.contains(firstFailure) ? patience : GRACE)
            < 0) {
      running.values().forEach(process -> process.descendants().forEach(descendants::add));
      Exit exit = exits.poll(1, SECONDS);
      if (exit == null) {
        continue;
      }
      running.remove(exit.rank);
      if (exit.code == 0) {
        succeeded++;
        continue;
      }
      firstFailure = firstFailure == 0 ? exit.code : firstFailure;
      boolean viable = running.size() + succeeded >= needed;
      boolean restart = viable && succeeded == 0 && restarts > 0 && !stopping;
      if (!sinceHopeless.isRunning()) {
        err.accept(
            "exited with code " + exit.code + (restart ? "; starting it again" : ""), exit.rank);
      }
      if (restart) {
        restarts--;
        start(exit.rank);
      } else if (!viable && !sinceHopeless.isRunning()) {
        sinceHopeless.start();
      }
    }
    return succeeded >= needed ? 0 : firstFailure;
  }

  private Map<String, String> environmentOf(int rank) {
    Map<String, String> environment = new HashMap<>(shared);
    environment.put(Setting.RANK.variable(), Integer.toString(rank));
    environment.put(Setting.LOCAL_RANK.variable(), Integer.toString(rank));
    environment.putAll(own.apply(rank));
    return environment;
  }

  private synchronized void start(int rank) throws IOException {
    if (stopping) {
      return;
    }
    ProcessBuilder builder = new ProcessBuilder(command.apply(rank));
    builder.environment().putAll(environmentOf(rank));
    Process process = builder.start();
    running.put(rank, process);
    process.getOutputStream().close();
    readers.add(read(process.getInputStream(), rank, out));
    readers.add(read(process.getErrorStream(), rank, err));
    Threads.start(
        "exit-" + rank, () -> exits.add(new Exit(rank, process.onExit().join().exitValue())));
  }

  private static Thread read(InputStream stream, int rank, ObjIntConsumer<String> lines) {
    return Threads.start(
        "output-" + rank,
        () -> {
          try (BufferedReader reader =
              new BufferedReader(new InputStreamReader(stream, Charset.defaultCharset()))) {
            reader.lines().forEach(line -> lines.accept(line, rank));
          } catch (IOException | UncheckedIOException killed) {
            // There is nothing more to read.
          }
        });
  }

  /** Sends SIGTERM, waits for so long, and kills what is left. */
  private synchronized void stop(Duration wait) {
    stopping = true;
    Set<ProcessHandle> all = new HashSet<>(descendants);
    running
        .values()
        .forEach(process ->
            Stream.concat(Stream.of(process.toHandle()), process.descendants()).forEach(all::add));
    all.forEach(ProcessHandle::destroy);
    awaitEnd(all, wait);
    all.forEach(ProcessHandle::destroyForcibly);
    awaitEnd(all, GRACE);
    readers.forEach(reader -> Uninterruptibles.joinUninterruptibly(reader, GRACE));
    ScratchDirectory.sweep(ScratchDirectory.SHARED_MEMORY);
  }

  /** An orphan that nobody reaps counts as alive, but has no command any more. */
  private static void awaitEnd(Set<ProcessHandle> processes, Duration limit) {
    Stopwatch waited = Stopwatch.createStarted();
    while (processes.stream().anyMatch(p -> p.isAlive() && p.info().command().isPresent())
        && waited.elapsed().compareTo(limit) < 0) {
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(20));
    }
  }
}

package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.internal.util.ScratchDirectory;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.LockSupport;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Session;
import org.tensorflow.op.Op;

/** The ways in which a worker's process can end, and what the others make of each. */
@Tag("slow")
class EndingsTest {
  private static final Map<String, String> ELASTIC = Map.of("FLOTILLA_MIN_WORKERS", "1");

  @TempDir Path directory;

  /** Ends at its tenth step, in the way that the argument names. With none, it goes to the end. */
  static final class EndsEarly {
    public static void main(String[] arguments) {
      String how = arguments[0];
      System.out.println(work(Worker.join(), how));
      if (how.contains("exits")) {
        System.exit(how.contains("badly") ? 3 : 0);
      } else if (how.contains("halts")) {
        Runtime.getRuntime().halt(0);
      }
    }

    private static String work(Worker worker, String how) {
      try (Jobs.Bench bench = new Jobs.Bench(worker);
          Worker closed = how.contains("closes") ? worker : null) {
        LocalMomentum optimizer = bench.optimizer(Strategy.periodic(4)).build();
        bench.steps(
            optimizer.minimize(bench.pull(bench.variable("x", 0))), how.isEmpty() ? 40 : 10);
        if (how.contains("throws")) {
          throw new IllegalStateException("a bad record on " + closed);
        } else if (!how.isEmpty()) {
          return "ended early";
        }
        optimizer.synchronize(bench.session());
        return "finished without " + worker.snapshot().departures().keySet();
      }
    }

    private EndsEarly() {}
  }

  /** Trains until it is told to stop, or a file appears. Then it synchronizes and saves. */
  static final class Stoppable {
    public static void main(String[] arguments) throws IOException {
      Path directory = Path.of(arguments[0]);
      AtomicBoolean hooked = new AtomicBoolean();
      try (Worker worker = Worker.join();
          Jobs.Bench bench = new Jobs.Bench(worker)) {
        Thread main = Thread.currentThread();
        if (arguments[1].equals("hook")) {
          Runnable hook =
              () -> {
                hooked.set(true);
                Uninterruptibles.joinUninterruptibly(main, Duration.ofMinutes(1));
              };
          Runtime.getRuntime().addShutdownHook(new Thread(hook));
        } else if (!arguments[1].equals("unhandled")) {
          worker.stopOnSignal(Duration.ofMinutes(1));
        }
        Strategy strategy =
            arguments[1].equals("gossip")
                ? Strategy.gossip(Topology.line())
                : Strategy.periodic(64);
        LocalMomentum optimizer = bench.optimizer(strategy).build();
        Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
        bench.steps(train, 1);
        System.out.println("training");
        while (!hooked.get()
            && !optimizer.shouldStop(bench.session())
            && !Files.exists(directory.resolve("stop"))) {
          bench.steps(train, 1);
          LockSupport.parkNanos(1_000_000L * (1 + worker.rank()));
        }
        System.out.println("stopped at " + optimizer.step(bench.session()) + ".");
        optimizer.synchronize(bench.session());
        new Checkpoints(optimizer, directory).save(bench.session());
        System.out.println("saved without " + worker.snapshot().departures().keySet());
      }
    }

    private Stoppable() {}
  }

  /** Trains on a thread of its own until a signal or a file. Then it takes a mean, and saves. */
  static final class InABody {
    public static void main(String[] arguments) throws Exception {
      Worker.run(worker -> work(worker, Path.of(arguments[0])));
    }

    private static void work(Worker worker, Path directory) throws Exception {
      worker.stopOnSignal(Duration.ofMinutes(1));
      try (Jobs.Bench bench = new Jobs.Bench(worker)) {
        LocalMomentum optimizer = bench.optimizer(Strategy.periodic(8)).build();
        Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
        bench.steps(train, 1);
        System.out.println("training");
        FutureTask<Integer> loop =
            new FutureTask<>(
                () -> {
                  while (!optimizer.shouldStop(bench.session())
                      && !Files.exists(directory.resolve("stop"))) {
                    if (Files.exists(directory.resolve("exit-" + bench.rank))) {
                      System.exit(0);
                    }
                    bench.steps(train, 1);
                    LockSupport.parkNanos(1_000_000);
                  }
                },
                0);
        new Thread(loop).start();
        try {
          loop.get();
        } catch (ExecutionException e) {
          throw GroupFailureException.of(e).orElseThrow();
        }
        System.out.println(
            "the mean is "
                + worker.mean(new double[100])[0]
                + " and "
                + worker.mean(worker.rank()));
        Checkpoints checkpoints = new Checkpoints(optimizer, directory.resolve("saved"));
        Path saved = checkpoints.save(bench.session());
        System.out.println("restored " + (checkpoints.restore(bench.session(), saved) > 0));
        try (Session next = new Session(bench.graph)) {
          long steps = 0;
          for (; steps < 20 && !optimizer.shouldStop(next); steps++) {
            next.run(train);
          }
          optimizer.synchronize(next);
          System.out.println("the next loop " + (steps < 20 ? "stopped" : "ran"));
        }
      }
    }

    private InABody() {}
  }

  /** A job of two in which only rank 1 is a process. Rank 0 is here, and sees how that ends. */
  private static final class Witness implements AutoCloseable {
    private final Worker.Builder own;
    private final Child other;

    Witness(Integer minWorkers, Class<?> main, String argument) throws IOException {
      String rendezvous = Together.freeAddress();
      own =
          Worker.builder()
              .rank(0)
              .size(2)
              .rendezvous(rendezvous)
              .transport("aeron-udp")
              .joinTimeout(Duration.ofMinutes(2));
      Map<String, String> environment =
          new HashMap<>(
              Map.of(
                  "FLOTILLA_RANK", "1",
                  "FLOTILLA_SIZE", "2",
                  "FLOTILLA_RENDEZVOUS", rendezvous,
                  "FLOTILLA_TRANSPORT", "aeron-udp",
                  "FLOTILLA_JOIN_TIMEOUT", "2m"));
      if (minWorkers != null) {
        own.minWorkers(minWorkers);
        environment.put("FLOTILLA_MIN_WORKERS", minWorkers.toString());
      }
      other = new Child(Child.java(main, argument), environment);
    }

    GroupFailureException failureOf(Worker.Body<Exception> body) {
      return assertThrows(GroupFailureException.class, () -> own.run(body));
    }

    @Override
    public void close() throws IOException {
      other.close();
      ScratchDirectory.sweep(ScratchDirectory.SHARED_MEMORY);
    }
  }

  @Test
  void aSignalledWorkerTakesAMeanAndSavesAndItsSignalStopsLaterLoops() throws Exception {
    try (Fleet fleet =
        new Fleet(2, Map.of(), InABody.class, directory.toString()).await("training")) {
      fleet.get(1).signal("TERM");
      assertThat(fleet.get(1).exitCode()).isEqualTo(143);
      assertThat(List.of(fleet.get(0).succeeds(), fleet.get(1).output()))
          .allSatisfy(output ->
              assertThat(output).contains("0.0 and 0.5", "restored true", "the next loop stopped"));
    }
  }

  @Test
  void soDoesOneThatGoesAloneWhileTheOthersLoopsRun() throws Exception {
    try (Fleet fleet =
        new Fleet(2, ELASTIC, InABody.class, directory.toString()).await("training")) {
      fleet.get(1).signal("TERM");
      assertThat(fleet.get(1).exitCode()).isEqualTo(143);
      assertThat(fleet.get(1).output())
          .contains("0.0 and 1.0", "only its own value", "restored true", "the next loop stopped");
      Files.createFile(directory.resolve("stop"));
      assertThat(fleet.get(0).succeeds()).contains("0.0 and 0.0", "the next loop ran");
    }
  }

  @ParameterizedTest
  @CsvSource({"exits, CRASHED", "is killed, DIED"})
  void aBodyThatNeverReturnsIsADeath(String how, GroupFailureException.Kind kind) throws Exception {
    try (Witness job = new Witness(null, InABody.class, directory.toString())) {
      FutureTask<GroupFailureException> failure =
          new FutureTask<>(() -> job.failureOf(worker -> InABody.work(worker, directory)));
      new Thread(failure).start();
      job.other.awaitOutput("training");
      if (how.equals("exits")) {
        Files.createFile(directory.resolve("exit-1"));
      } else {
        job.other.process().destroyForcibly();
      }
      assertThat(failure.get(5, TimeUnit.MINUTES))
          .extracting(GroupFailureException::kind, GroupFailureException::rank)
          .containsExactly(kind, 1);
    }
  }

  @ParameterizedTest
  @CsvSource({
    "throws,,a bad record",
    "closes and throws,,a bad record",
    "closes and throws,2,FLOTILLA_MIN_WORKERS",
  })
  void anUncaughtExceptionIsADeath(String how, Integer minWorkers, String message)
      throws Exception {
    try (Witness job = new Witness(minWorkers, EndsEarly.class, how)) {
      assertThat(job.failureOf(worker -> EndsEarly.work(worker, "")))
          .hasMessageContainingAll("rank 1 stopped: it threw", message);
    }
  }

  @Test
  void andSoIsAnExitStatusWhereTheJvmTellsIt() throws Exception {
    assumeTrue(Runtime.version().feature() >= 21);
    try (Witness job = new Witness(null, EndsEarly.class, "closes and exits badly")) {
      assertThat(job.failureOf(worker -> EndsEarly.work(worker, "")))
          .hasMessageContaining("rank 1 stopped: it exited with status 3");
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"returns", "closes", "exits", "closes and halts"})
  void aWorkerThatHasFinishedLetsTheRestGoOnWithAWarning(String how) throws Exception {
    try (Witness job = new Witness(null, EndsEarly.class, how)) {
      Worker.Body<RuntimeException> body =
          worker -> assertThat(EndsEarly.work(worker, "")).isEqualTo("finished without [1]");
      assertThat(Together.logged(() -> job.own.run(body)))
          .containsPattern("WARN .*rank 1 left early");
      job.other.succeeds();
    }
  }

  @Test
  void anUnhandledSignalIsADeath() throws Exception {
    try (Fleet fleet = train(2, Map.of(), "unhandled")) {
      fleet.get(1).signal("TERM");
      assertThat(fleet.get(0).exitCode()).as(fleet.get(0).output()).isEqualTo(1);
      assertThat(fleet.get(0).output()).contains("rank 1 stopped: it was ended by SIGTERM");
    }
  }

  @Test
  void aProgramsOwnHookCanSynchronizeAndSave() throws Exception {
    try (Fleet fleet = train(2, Map.of(), "hook")) {
      fleet.get(0).signal("TERM");
      fleet.get(1).signal("TERM");
      assertAllSaved(fleet, 2);
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"periodic", "gossip"})
  void aSignalToOneWorkerStopsAllAtOneStep(String strategy) throws Exception {
    try (Fleet fleet = train(3, Map.of(), strategy)) {
      fleet.get(2).signal("TERM");
      String line = "stopped at " + assertAllSaved(fleet, 3).receipts().get(0).step() + ".";
      for (int rank = 0; rank < 3; rank++) {
        assertThat(fleet.get(rank).output()).contains(line);
      }
      assertThat(fleet.get(2).exitCode()).isEqualTo(143);
    }
  }

  @Test
  void inAnElasticJobOnlyTheSignalledWorkerGoes() throws Exception {
    try (Fleet fleet = train(2, ELASTIC, "periodic")) {
      fleet.get(0).signal("TERM");
      assertThat(fleet.get(0).exitCode()).isEqualTo(143);
      fleet.get(1).awaitOutput("rank 0 stopped: it was pre-empted");
      assertThat(fleet.get(1).output()).doesNotContain("stopped at");
      Files.createFile(directory.resolve("stop"));
      assertThat(fleet.get(1).succeeds()).contains("saved without [0]");
    }
  }

  @Test
  void unlessTheJobCannotSpareAllThatAreSignalled() throws Exception {
    try (Fleet fleet = train(2, Map.of("FLOTILLA_MIN_WORKERS", "2"), "periodic")) {
      fleet.get(0).signal("TERM");
      assertAllSaved(fleet, 2);
    }
  }

  private Fleet train(int size, Map<String, String> settings, String how) throws Exception {
    return new Fleet(size, settings, Stoppable.class, directory.toString(), how).await("training");
  }

  private Checkpoint assertAllSaved(Fleet fleet, int size) throws Exception {
    for (int rank = 0; rank < size; rank++) {
      assertThat(fleet.get(rank).exitCode()).isIn(0, 143);
      assertThat(fleet.get(rank).output())
          .contains("saved without []")
          .doesNotContain("The checkpoint");
    }
    assertThat(Checkpoint.list(directory)).hasSize(1);
    Checkpoint saved = Checkpoint.list(directory).get(0);
    assertThat(saved.receipts()).hasSize(size);
    return saved;
  }
}

package io.flotilla;

import static com.google.common.base.Preconditions.checkState;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.flotilla.transport.testing.internal.Groups;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.locks.LockSupport;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Real processes, real TensorFlow and real UDP. */
class FailuresTest {
  @TempDir Path directory;

  /** Trains until a file appears, and then synchronizes. */
  static final class Program {
    public static void main(String[] arguments) {
      Path directory = Path.of(arguments[0]);
      try (Jobs.Bench bench = new Jobs.Bench(Worker.join())) {
        bench.worker.addListener(
            new Worker.Listener() {
              @Override
              public void onMembershipChange(int generation, List<Integer> ranks) {
                System.out.println("generation " + generation + " has " + ranks);
              }
            });
        Variable<TFloat32> x = bench.variable("x", Groups.values(bench.rank, 0, 50_000));
        Variable<TFloat32> frozen = bench.variable("frozen", (float) Math.random());
        Strategy strategy =
            arguments[1].equals("periodic")
                ? Strategy.periodic(2)
                : Strategy.gossip(arguments[1].equals("ring") ? Topology.ring() : Topology.line());
        LocalMomentum optimizer = bench.optimizer(strategy).freeze(frozen).build();
        Op train = optimizer.minimize(bench.pull(x, frozen));
        try {
          bench.steps(train, 10);
          System.out.println("training from step " + optimizer.step(bench.session()));
          while (!Files.exists(directory.resolve("stop"))) {
            checkState(
                !Files.exists(directory.resolve("throw-" + bench.rank)), "the program's own fault");
            bench.steps(train, 1);
            LockSupport.parkNanos(1_000_000);
          }
          optimizer.synchronize(bench.session());
          System.out.println(
              "ended with "
                  + bench.list(x, frozen).hashCode()
                  + " at "
                  + optimizer.step(bench.session()));
        } catch (TensorFlowException e) {
          bench.session().save(directory.resolve("saved-" + bench.rank).toString());
          System.out.println("saved after: " + e.getMessage());
        }
      }
    }

    private Program() {}
  }

  @Test
  void byDefaultADeathFailsEveryWorkerByNameWithItsModelIntact() throws Exception {
    try (Fleet fleet = start(3, "periodic", Map.of())) {
      fleet.get(1).process().destroyForcibly();
      for (int rank : new int[] {0, 2}) {
        assertThat(fleet.get(rank).succeeds())
            .containsOnlyOnce("rank 1 died")
            .contains("saved after");
        assertThat(directory.resolve("saved-" + rank + ".index")).exists();
      }
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"periodic", "ring"})
  @Tag("slow")
  void survivorsGoOnWithoutRankZeroAndTakeItBack(String strategy) throws Exception {
    try (Fleet fleet = start(3, strategy, Map.of("FLOTILLA_MIN_WORKERS", "2"))) {
      fleet.get(0).process().destroyForcibly();
      fleet.get(2).awaitOutput("generation 1 has [1, 2]");
      fleet.start(0).awaitOutput("training from");
      assertThat(fleet.get(0).output()).doesNotContain("training from step 10\n");
      fleet.get(2).awaitOutput("generation 2 has [0, 1, 2]");
      assertEndAlike(fleet, 0, 1, 2);
    }
  }

  @Test
  @Tag("slow")
  void gossipFailsClearlyOnceItIsDisconnected() throws Exception {
    try (Fleet fleet = start(3, "line", Map.of("FLOTILLA_MIN_WORKERS", "1"))) {
      fleet.get(1).process().destroyForcibly();
      assertThat(List.of(fleet.get(0).succeeds(), fleet.get(2).succeeds()))
          .allMatch(output -> output.contains("disconnected") && output.contains("rank 1 died"));
    }
  }

  @Test
  @Tag("slow")
  void anElasticJobGoesOnAfterAnExceptionInOneProgram() throws Exception {
    try (Fleet fleet = start(3, "periodic", Map.of("FLOTILLA_MIN_WORKERS", "2"))) {
      Files.createFile(directory.resolve("throw-0"));
      assertThat(fleet.get(0).exitCode()).isEqualTo(1);
      fleet.get(1).awaitOutput("generation 1 has [1, 2]");
      assertEndAlike(fleet, 1, 2);
    }
  }

  @Test
  void interruptingTheTrainingThreadEndsItsRound() {
    CountDownLatch over = new CountDownLatch(1);
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Op train =
                      bench
                          .optimizer(Strategy.periodic(2))
                          .build()
                          .minimize(bench.pull(bench.variable("x", 0)));
                  bench.steps(train, 1);
                  if (bench.rank == 0) {
                    Thread.currentThread().interrupt();
                  } else {
                    assertThat(over.await(60, SECONDS)).isTrue();
                  }
                  String message = catchThrowable(() -> bench.steps(train, 3)).getMessage();
                  over.countDown();
                  assertThat(Thread.interrupted()).isEqualTo(bench.rank == 0);
                  return message;
                }))
        .allMatch(message -> message.contains("interrupted"));
  }

  private Fleet start(int size, String strategy, Map<String, String> settings) throws Exception {
    return new Fleet(size, settings, Program.class, directory.toString(), strategy)
        .await("training from");
  }

  private void assertEndAlike(Fleet fleet, int... ranks) throws Exception {
    Files.createFile(directory.resolve("stop"));
    Set<String> endings = new HashSet<>();
    for (int rank : ranks) {
      String output = fleet.get(rank).succeeds();
      assertThat(output).contains("ended with");
      endings.add(output.substring(output.indexOf("ended with")));
    }
    assertThat(endings).hasSize(1);
  }
}

package io.flotilla;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.net.HostAndPort;
import com.google.common.primitives.Ints;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.net.ConnectException;
import java.net.Socket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Graph;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.GraphDef;
import org.tensorflow.types.TInt64;

/** Which job and which graph a worker enters, and what it is given there. */
class RejoiningTest {
  private final String rendezvous = Together.freeAddress();

  /** The step at which all stop. It is set once the test has seen what it waits for. */
  private final AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);

  @Test
  void aNewcomerGetsTheUsersCountersButKeepsItsOwnConstants() {
    List<List<Float>> results =
        Together.run(
            2,
            rank -> {
              if (rank == 1) {
                dieAfterSomeSteps();
              }
              try (Worker worker = join(rank, 2);
                  Jobs.Bench bench = new Jobs.Bench(worker)) {
                Variable<TInt64> count = counter(bench, "count", 0);
                Variable<TInt64> seed = counter(bench, "seed", 7 + rank);
                Op tick = bench.tf.assignAdd(count, bench.tf.constant(1L));
                if (rank == 0) {
                  // Workers need not have the same integer variables.
                  bench.tf.assignAdd(counter(bench, "own", 0), bench.tf.constant(1L));
                }
                LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
                Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)), "train");
                while (optimizer.step(bench.session()) < lastStep.get()) {
                  bench.steps(train, 1);
                  bench.steps(tick, 1);
                  endSoonIf(rank == 1, optimizer.step(bench.session()));
                }
                return bench.list(count, seed);
              }
            });
    float steps = lastStep.get();
    assertThat(results).containsExactly(List.of(steps, 7f), List.of(steps, 8f));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aRestartedWorkerEntersALaterFoldOnlyIfItIsAtThatFold(boolean skipsToItByName) {
    List<String> failures =
        Together.failures(
            2,
            rank -> {
              if (rank == 1) {
                try (Worker worker = join(1, 2)) {
                  fold(worker, skipsToItByName ? "first" : "train", false);
                  worker.fail(new IllegalStateException("killed"));
                }
              }
              try (Worker worker = join(rank, 2)) {
                if (rank == 0) {
                  fold(worker, skipsToItByName ? "first" : "train", false);
                }
                fold(worker, "train", true);
              } finally {
                lastStep.set(0);
              }
              return 0;
            });
    assertThat(failures.get(0)).isEmpty();
    assertThat(failures.get(1))
        .matches(skipsToItByName ? "" : "(?s).*not at the same training run.*");
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void aSecondJoinFormsANewJobThoughAnotherWorkerIsStillInTheFirst(int slowRank) {
    CompletableFuture<Thread> fastOneHasClosed = new CompletableFuture<>();
    List<List<String>> runs =
        Together.run(
            2,
            rank -> {
              List<String> ids = new ArrayList<>();
              for (int trial = 0; trial < 2; trial++) {
                try (Worker worker = join(rank, 2)) {
                  fold(worker, "train", false);
                  ids.add(worker.run());
                  if (rank == slowRank && trial == 0) {
                    awaitSecondJoinOf(fastOneHasClosed.get(90, SECONDS));
                  }
                }
                fastOneHasClosed.complete(Thread.currentThread());
              }
              return ids;
            });
    assertThat(runs.get(0)).isEqualTo(runs.get(1)).doesNotHaveDuplicates();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void sharesAreDisjointAtEveryStepAroundADeathAndARejoin(boolean gossip) {
    Map<Long, List<int[]>> shares = new ConcurrentHashMap<>();
    Strategy strategy = gossip ? Strategy.gossip(Topology.complete()) : Strategy.periodic(5);
    Together.run(
        3,
        rank -> {
          for (int life = rank == 1 ? 0 : 1; life < 2; life++) {
            try (Worker worker = join(rank, 3);
                Jobs.Bench bench = new Jobs.Bench(worker)) {
              LocalMomentum optimizer = bench.optimizer(strategy).build();
              Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
              for (long step = 0; step < (life == 0 ? 12 : lastStep.get()); ) {
                bench.steps(train, 1);
                step = optimizer.step(bench.session());
                int[] share = Shards.deal(60, step, worker);
                if (life == 1) {
                  shares.compute(step, (at, all) -> plus(all, share));
                }
                endSoonIf(rank == 1 && life == 1, step);
              }
              if (life == 0) {
                worker.fail(new IllegalStateException("killed"));
              }
            }
          }
          return 0;
        });
    shares.forEach((step, all) ->
        assertThat(Ints.concat(all.toArray(int[][]::new)))
            .as("step %d", step)
            .doesNotHaveDuplicates());
    assertThat(shares.values().stream().flatMap(List::stream).map(share -> share.length))
        .contains(20, 30);
    assertThat(Ints.concat(shares.get(lastStep.get() - 1).toArray(int[][]::new)))
        .containsExactlyInAnyOrder(IntStream.range(0, 60).toArray());
  }

  static final class Importer {
    public static void main(String[] arguments) throws IOException {
      try (Worker worker = Worker.join();
          Graph graph = new Graph()) {
        graph.importGraphDef(GraphDef.parseFrom(Files.readAllBytes(Path.of(arguments[0]))));
        System.out.println(worker + " has " + graph.operation("flotilla/exchange").type());
      }
    }

    private Importer() {}
  }

  @Test
  @Tag("slow")
  void aDistributedGraphImportsOnceAWorkerExists(@TempDir Path directory) throws Exception {
    byte[] graph =
        Jobs.run(
                2,
                bench -> {
                  bench
                      .optimizer(Strategy.periodic(2))
                      .build()
                      .minimize(bench.pull(bench.variable("x", 0)));
                  return bench.graph.toGraphDef().toByteArray();
                })
            .get(0);
    String file = Files.write(directory.resolve("graph.pb"), graph).toString();
    assertThat(Child.run(Child.java(Importer.class, file).toArray(String[]::new)))
        .contains("has FlotillaExchange");
  }

  private Worker join(int rank, int size) {
    Worker.Builder builder =
        Worker.builder().rank(rank).size(size).rendezvous(rendezvous).transport("memory");
    return builder.minWorkers(1).join();
  }

  /** Waits until a thread has called the rendezvous, and until one of the two jobs holds that. */
  private void awaitSecondJoinOf(Thread thread) throws Exception {
    Together.await(
        "the call of the second join",
        () ->
            Arrays.toString(thread.getStackTrace())
                .matches(".*\\.poll\\(.*Rendezvous\\.await\\(.*"));
    HostAndPort address = HostAndPort.fromString(rendezvous);
    Together.await(
        "a listener at the rendezvous",
        () -> {
          try (Socket socket = new Socket(address.getHost(), address.getPort())) {
            return socket.isConnected();
          } catch (ConnectException refused) {
            return false;
          }
        });
  }

  private void dieAfterSomeSteps() {
    try (Worker worker = join(1, 2);
        Jobs.Bench bench = new Jobs.Bench(worker)) {
      LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
      bench.steps(optimizer.minimize(bench.pull(bench.variable("x", 0)), "train"), 5);
      worker.fail(new IllegalStateException("killed"));
    }
  }

  /** Trains a graph for four steps, or else until rank 1 has come back or has been refused. */
  private void fold(Worker worker, String name, boolean awaitsRankOne) {
    try (Jobs.Bench bench = new Jobs.Bench(worker)) {
      LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
      Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)), name);
      while (optimizer.step(bench.session()) < (awaitsRankOne ? lastStep.get() : 4)) {
        bench.steps(train, 1);
        endSoonIf(awaitsRankOne && worker.rank() == 1, optimizer.step(bench.session()));
      }
      optimizer.synchronize(bench.session());
    }
  }

  private void endSoonIf(boolean condition, long step) {
    if (condition) {
      lastStep.compareAndSet(Long.MAX_VALUE, step + 20);
    }
  }

  private static Variable<TInt64> counter(Jobs.Bench bench, String name, long value) {
    return bench.tf.withName(name).variable(bench.tf.withInitScope().constant(value));
  }

  private static List<int[]> plus(List<int[]> shares, int[] share) {
    List<int[]> more = shares == null ? new ArrayList<>() : shares;
    more.add(share);
    return more;
  }
}

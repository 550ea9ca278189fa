package io.flotilla;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.transport.testing.internal.Together;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.types.TFloat32;

/** Workers that enter a running job: for the first time, or with several training ops. */
class GrowingTest {
  private final String rendezvous = Together.freeAddress();
  private final AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
  private final CountDownLatch training = new CountDownLatch(1);

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  @Tag("slow")
  void aJobBeginsWithTwoOfFourAndTheOthersJoinWithTheModel(boolean gossip) {
    Strategy strategy = gossip ? Strategy.gossip(Topology.line()) : Strategy.periodic(2);
    CountDownLatch allIn = new CountDownLatch(2);
    CountDownLatch lastIsReady = new CountDownLatch(1);
    AtomicLong stepsOfFirst = new AtomicLong();
    List<Float> models =
        Together.run(
            4,
            rank -> {
              if (rank >= 2) {
                assertThat(training.await(60, SECONDS)).isTrue();
              }
              if (rank == 2) {
                // Under gossip rank 3 must then wait, for many rounds, for its only neighbour.
                assertThat(lastIsReady.await(90, SECONDS)).isTrue();
                long then = stepsOfFirst.get();
                Together.await("more rounds", () -> stepsOfFirst.get() > then + 100);
              }
              try (Worker worker = builder(rank, 4).startWorkers(2).join();
                  Jobs.Bench bench = new Jobs.Bench(worker)) {
                Operand<TFloat32> x = bench.variable("x", -100);
                LocalMomentum optimizer = bench.optimizer(strategy).momentum(0).build();
                Op train = optimizer.minimize(bench.pull(x));
                if (rank == 3) {
                  bench.session();
                  lastIsReady.countDown();
                }
                bench.steps(train, rank < 2 ? 100 : 1);
                assertThat(bench.read(x)[0]).isBetween(1f, 4f);
                if (rank == 0) {
                  assertThat(worker.snapshot().departures())
                      .containsEntry(3, "rank 3 has not joined");
                  assertThat(Shards.deal(120, 1, worker)).hasSize(60);
                  training.countDown();
                } else if (rank >= 2) {
                  allIn.countDown();
                }
                while (optimizer.step(bench.session()) < lastStep.get()) {
                  bench.steps(train, 1);
                  stepsOfFirst.addAndGet(rank == 0 ? 1 : 0);
                  if (allIn.getCount() == 0) {
                    lastStep.compareAndSet(Long.MAX_VALUE, optimizer.step(bench.session()) + 100);
                  }
                }
                optimizer.synchronize(bench.session());
                assertThat(Shards.deal(120, 1, worker)).hasSize(30);
                assertThat(worker.snapshot().departures()).isEmpty();
                worker.barrier();
                return bench.read(x)[0];
              }
            });
    assertThat(models).containsOnly(models.get(0));
    assertThat(models.get(0)).isCloseTo(2.5f, within(0.01f));
  }

  @Test
  void gossipRefusesToBeginWithWorkersThatCannotReachEachOther() {
    assertThat(
            Together.failures(
                2,
                i -> {
                  try (Worker worker =
                          builder(2 * i, 3)
                              .startWorkers(2)
                              .joinTimeout(Duration.ofSeconds(2))
                              .join();
                      Jobs.Bench bench = new Jobs.Bench(worker)) {
                    bench.steps(
                        bench
                            .optimizer(Strategy.gossip(Topology.line()))
                            .build()
                            .minimize(bench.pull(bench.variable("x", 0))),
                        1);
                    return 0;
                  }
                }))
        .allMatch(message ->
            message.contains("disconnected") && message.contains("rank 1 has not joined"));
  }

  static Stream<Arguments> adversaries() {
    return Stream.of(
        Arguments.of(Strategy.periodic(3), Strategy.periodic(4), false),
        Arguments.of(
            Strategy.periodic(1), Strategy.periodic(5).withOuterMomentum(0.7f, 0.3f, false), true),
        Arguments.of(Strategy.gossip(Topology.ring()), Strategy.periodic(3).withBfloat16(), false));
  }

  /** The op that is built second runs first, and twice in each turn unless both run in one call. */
  @ParameterizedTest
  @MethodSource("adversaries")
  void aWorkerWithTwoTrainingOpsRejoins(Strategy first, Strategy second, boolean inOneCall) {
    List<List<Float>> results =
        Together.run(
            3,
            rank -> {
              for (boolean dies = rank == 1; ; dies = false) {
                try (Worker worker = builder(rank, 3).minWorkers(1).join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  Operand<TFloat32> g = bench.variable("g", -100);
                  Operand<TFloat32> d = bench.variable("d", 100);
                  LocalMomentum generator = bench.optimizer(first).momentum(0).build();
                  LocalMomentum critic = bench.optimizer(second).momentum(0).build();
                  Op trainG = generator.minimize(bench.pull(g), "g-step");
                  Op trainD = critic.minimize(bench.pull(d), "d-step");
                  Op both = bench.tf.withControlDependencies(trainG, trainD).noOp();
                  for (long step = 0; step < (dies ? 100 : lastStep.get()); ) {
                    bench.steps(trainD, inOneCall ? 0 : 2);
                    bench.steps(inOneCall ? both : trainG, 1);
                    step = generator.step(bench.session());
                    if (rank == 1 && !dies && lastStep.compareAndSet(Long.MAX_VALUE, step + 30)) {
                      assertThat(step).isGreaterThanOrEqualTo(100);
                      assertThat(bench.list(g, d)).allMatch(value -> value > 1 && value < 3);
                    }
                  }
                  if (dies) {
                    worker.fail(new IllegalStateException("killed"));
                    continue;
                  }
                  assertThat(critic.step(bench.session()))
                      .isEqualTo(lastStep.get() * (inOneCall ? 1 : 2));
                  assertThat(worker.snapshot().rounds()).isGreaterThan(20);
                  worker.synchronize(bench.session());
                  return bench.list(g, d);
                }
              }
            });
    assertThat(results).containsOnly(results.get(0));
    assertThat(results.get(0)).allMatch(value -> Math.abs(value - 2) < 0.05);
  }

  private Worker.Builder builder(int rank, int size) {
    return Worker.builder().rank(rank).size(size).rendezvous(rendezvous).transport("tcp");
  }
}

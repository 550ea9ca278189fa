package io.flotilla;

import static com.google.common.base.Preconditions.checkState;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;
import static org.assertj.core.api.Assertions.catchThrowableOfType;

import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.FutureTask;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.tensorflow.Graph;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** {@link Worker#run}, and the failures that come out of it. */
class RunTest {
  private final String rendezvous = Together.freeAddress();

  /** A worker of an earlier test may still wait for its last word, and some tests count threads. */
  @BeforeEach
  void awaitEarlierWorkers() throws Exception {
    Together.await("earlier workers' threads to end", () -> Together.libraryThreads().isEmpty());
  }

  @Test
  void aCheckedExceptionPassesThroughAndFailsTheOthers() {
    IOException thrown = new IOException("a bad record");
    List<Throwable> endings =
        runAll(
            3,
            builder -> builder,
            worker -> {
              try (Jobs.Bench bench = new Jobs.Bench(worker)) {
                bench.steps(train(bench), worker.rank() == 1 ? 6 : 1000);
                throw thrown;
              }
            });
    assertThat(endings.get(1)).isSameAs(thrown);
    assertFailures(List.of(endings.get(0), endings.get(2)), Kind.CRASHED, 1);
    assertThat(endings.get(0))
        .hasMessage("Rank 0 cannot go on: rank 1 stopped: it threw " + thrown)
        .hasCauseInstanceOf(TensorFlowException.class);
  }

  @Test
  void aBodyThatClosesItsWorkerStillHasTheLastWord() {
    List<Throwable> endings =
        runAll(
            2,
            builder -> builder,
            worker -> {
              if (worker.rank() == 0) {
                worker.barrier();
              } else {
                worker.close();
                assertThat(Together.libraryThreads()).doesNotContain("flotilla-last-word");
                throw new IOException("a full disk");
              }
            });
    assertFailures(endings.subList(0, 1), Kind.CRASHED, 1);
  }

  @Test
  void aBodyThatReturnsHasFinishedWhateverItsThreadDoesNext() {
    CountDownLatch over = new CountDownLatch(1);
    Together.run(
        2,
        rank -> {
          settings(rank, 2)
              .run(worker -> {
                if (rank == 0) {
                  assertThat(worker.sum(1)).isEqualTo(1);
                  over.countDown();
                }
              });
          assertThat(Together.libraryThreads())
              .doesNotContain("flotilla-last-word", "flotilla-control-" + rank);
          assertThat(over.await(60, SECONDS)).isTrue();
          return rank;
        });
  }

  @Test
  void eachBodyAndItsThreadsGetItsOwnWorker() {
    ExecutorService stranger = Executors.newSingleThreadExecutor();
    stranger.execute(() -> {});
    try {
      assertThat(
              runAll(
                  2,
                  builder -> builder,
                  worker -> {
                    try (Graph graph = new Graph()) {
                      assertThat(new LocalMomentum(graph, 0.1f, 0f).worker()).isSameAs(worker);
                    }
                    FutureTask<Worker> child = new FutureTask<>(Worker::join);
                    new Thread(child).start();
                    assertThat(child.get(60, SECONDS)).isSameAs(worker);
                    assertThatThrownBy(() -> Worker.run(again -> {}))
                        .hasMessageContaining("already");
                    worker.barrier();
                    assertThatThrownBy(() -> stranger.submit(Worker::join).get(60, SECONDS))
                        .hasMessageContaining("belongs to none");
                    worker.barrier();
                  }))
          .containsOnlyNulls();
    } finally {
      stranger.shutdown();
    }
  }

  @Test
  void aNaNIsBlamedOnItsRankEverywhere() {
    assertFailures(
        runAll(
            3,
            builder -> builder,
            worker -> {
              try (Jobs.Bench bench = new Jobs.Bench(worker)) {
                Variable<TFloat32> x = bench.variable("x", 0);
                Op train = bench.optimizer(Strategy.periodic(2)).build().minimize(bench.pull(x));
                Op spoil = bench.tf.assign(x, bench.tf.array(worker.rank() == 2 ? Float.NaN : 1f));
                bench.steps(train, 2);
                bench.session().run(spoil);
                TensorFlowException thrown =
                    catchThrowableOfType(TensorFlowException.class, () -> bench.steps(train, 2));
                throw GroupFailureException.of(new ExecutionException(thrown)).orElseThrow();
              }
            }),
        Kind.NON_FINITE,
        2);
  }

  @Test
  void soIsLateness() {
    CountDownLatch over = new CountDownLatch(2);
    assertFailures(
        runAll(
            3,
            builder -> builder.lateLimit(Duration.ofSeconds(1)),
            worker -> {
              if (worker.rank() == 1) {
                assertThat(over.await(60, SECONDS)).isTrue();
              }
              try {
                worker.barrier();
                // The others came to the first, so rank 1 may pass it before it hears of their end.
                worker.barrier();
              } finally {
                over.countDown();
              }
            }),
        Kind.LATE,
        1);
  }

  @Test
  void anElasticJobThatRunsShortBlamesTheLastLoss() {
    List<Throwable> endings =
        runAll(
            3,
            builder -> builder.minWorkers(2),
            worker -> {
              checkState(worker.rank() != 1, "the first loss");
              worker.barrier();
              checkState(worker.rank() != 2, "the second loss");
              worker.barrier();
            });
    assertFailures(endings.subList(0, 1), Kind.CRASHED, 2);
  }

  @Test
  void aRankThatDoesNotArriveIsNamed() {
    assertFailures(
        Together.run(
                2,
                rank ->
                    catchThrowable(() ->
                        settings(rank, 3).joinTimeout(Duration.ofSeconds(3)).run(worker -> {})))
            .subList(0, 1),
        Kind.NOT_JOINED,
        2);
  }

  @Test
  void anErrorOfTheProgramsOwnIsNoFailureOfTheGroup() {
    Throwable thrown =
        catchThrowable(() ->
            Worker.run(worker -> {
              try (Jobs.Bench bench = new Jobs.Bench(worker)) {
                bench.read(bench.tf.variable(Shape.scalar(), TFloat32.class));
              }
            }));
    assertThat(thrown)
        .isInstanceOf(TensorFlowException.class)
        .hasMessageContaining("uninitialized");
    assertThat(GroupFailureException.of(thrown)).isEmpty();
  }

  private static Op train(Jobs.Bench bench) {
    return bench
        .optimizer(Strategy.periodic(2))
        .build()
        .minimize(bench.pull(bench.variable("x", 0)));
  }

  private Worker.Builder settings(int rank, int size) {
    return Worker.builder().rank(rank).size(size).rendezvous(rendezvous).transport("memory");
  }

  /** Returns what each rank's run threw, or null where it returned. */
  private List<Throwable> runAll(
      int size, UnaryOperator<Worker.Builder> more, Worker.Body<?> body) {
    return Together.run(
        size, rank -> catchThrowable(() -> more.apply(settings(rank, size)).run(body)));
  }

  private static void assertFailures(List<Throwable> endings, Kind kind, int rank) {
    assertThat(endings)
        .allSatisfy(ending ->
            assertThat(ending)
                .isInstanceOfSatisfying(
                    GroupFailureException.class,
                    failure ->
                        assertThat(List.of(failure.kind(), failure.rank()))
                            .as("%s", failure)
                            .isEqualTo(List.of(kind, rank))));
  }
}

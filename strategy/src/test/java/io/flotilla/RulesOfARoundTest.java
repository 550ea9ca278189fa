package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;
import static org.assertj.core.api.Assertions.within;

import com.google.common.primitives.Floats;
import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Function;
import java.util.stream.IntStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.ThreadPoolOptionProto;
import org.tensorflow.types.TFloat32;

class RulesOfARoundTest {
  /** A worker of an earlier test may still wait for its last word, and some tests count threads. */
  @BeforeEach
  void awaitEarlierWorkers() throws Exception {
    Together.await("earlier workers' threads to end", () -> Together.libraryThreads().isEmpty());
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 8})
  void workersThatStartApartHoldRankZerosStateAfterOneStep(int interval) {
    Jobs.Part<List<Float>> part =
        bench -> {
          Variable<TFloat32> x = bench.variable("x", 5 + bench.rank);
          Variable<TFloat32> frozen = bench.variable("frozen", 9 + bench.rank);
          LocalMomentum optimizer =
              bench.optimizer(Strategy.periodic(interval)).freeze(frozen).build();
          bench.steps(optimizer.minimize(bench.pull(x, frozen)), 1);
          return bench.list(x, frozen, optimizer.getSlot(x.asOutput(), "momentum").orElseThrow());
        };
    assertThat(Jobs.run(3, part))
        .containsOnly(Jobs.alone(part))
        .containsOnly(List.of(4.6f, 9f, 4f));
  }

  @ParameterizedTest
  @CsvSource({
    "name, 'other'",
    "shape, [3]",
    "type, DT_DOUBLE",
    "strategy, periodic(4)",
    "extra, no such variable"
  })
  void aDifferentJobIsNamedOnEveryRank(String what, String named) {
    List<String> failures =
        Jobs.run(
            3,
            bench -> {
              String differs = bench.rank == 2 ? what : "";
              Operand<?> x =
                  differs.equals("type")
                      ? bench
                          .tf
                          .withName("x")
                          .variable(bench.tf.withInitScope().constant(new double[2]))
                      : bench.variable(
                          differs.equals("name") ? "other" : "x",
                          new float[differs.equals("shape") ? 3 : 2]);
              Operand<TFloat32> loss =
                  differs.equals("extra") ? bench.pull(x, bench.variable("y", 1)) : bench.pull(x);
              Op train =
                  bench
                      .optimizer(Strategy.periodic(differs.equals("strategy") ? 4 : 8))
                      .build()
                      .minimize(loss);
              return catchThrowable(() -> bench.steps(train, 1)).getMessage();
            });
    assertThat(failures)
        .allSatisfy(
            message -> assertThat(message).contains("not running the same job", "rank 2", named));
  }

  @Test
  void fiftyVariablesAndOneAverageOnTheSameSteps() {
    for (int count : new int[] {1, 50}) {
      List<List<Long>> rounds =
          Jobs.run(
              2,
              bench -> {
                List<Long> steps = new CopyOnWriteArrayList<>();
                bench.worker.addListener(
                    new Worker.Listener() {
                      @Override
                      public void onRound(Round round) {
                        steps.add(round.step());
                      }
                    });
                Operand<TFloat32> loss =
                    bench.pull(
                        IntStream.range(0, count)
                            .mapToObj(i -> bench.variable("v" + i, i))
                            .toArray(Operand<?>[]::new));
                LocalMomentum optimizer = bench.optimizer(Strategy.periodic(4)).build();
                Op train = optimizer.minimize(loss);
                for (int step = 0; step < 13; step++) {
                  bench.steps(train, 1);
                  bench.session().run(loss);
                }
                assertThat(optimizer.step(bench.session())).isEqualTo(13);
                assertThat(bench.worker.snapshot().bytesSent()).isEqualTo(3 * 2 * 4L * count);
                return steps;
              });
      assertThat(rounds).containsOnly(List.of(4L, 8L, 12L));
    }
  }

  @Test
  void jobsSideBySideAndInTurnGetTheSameBitsOnEveryTransportAndLeaveNoThreads() {
    Function<String, List<List<Float>>> job =
        transport ->
            Jobs.run(
                3,
                builder -> builder.transport(transport),
                bench -> {
                  Wave wave = new Wave(bench, 9000);
                  return Floats.asList(
                      wave.train(
                          bench.optimizer(Strategy.periodic(3)).build().minimize(wave.loss),
                          1,
                          10));
                });
    List<List<Float>> expected = job.apply("memory");
    List<String> transports = List.of("aeron-udp", "aeron-udp", "aeron", "tcp");
    assertThat(Together.run(4, i -> job.apply(transports.get(i)).equals(expected)))
        .containsOnly(true);
    assertThat(Together.libraryThreads()).isEmpty();
  }

  @Test
  void aWorkerMayTrainOneGraphAfterAnother() {
    List<List<Float>> results =
        Jobs.run(
            2,
            first -> {
              List<Float> values = new ArrayList<>();
              for (Strategy strategy :
                  List.of(
                      Strategy.gossip(Topology.line()),
                      Strategy.periodic(1),
                      Strategy.periodic(1))) {
                try (Jobs.Bench bench = new Jobs.Bench(first.worker)) {
                  Variable<TFloat32> x = bench.variable("x", 0);
                  bench.steps(
                      bench.optimizer(strategy).learningRate(0.5f).build().minimize(bench.pull(x)),
                      1);
                  values.addAll(bench.list(x));
                }
              }
              return values;
            });
    assertThat(results).containsOnly(List.of(0.75f, 0.75f, 0.75f));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aNanDoesNotSpread(boolean gossip, @TempDir Path directory) {
    List<String> failures =
        Jobs.run(
            3,
            bench -> {
              Variable<TFloat32> x = bench.variable("x", new float[300_000]);
              Variable<TFloat32> y = bench.variable("y", 0);
              Operand<TFloat32> loss =
                  bench.tf.math.add(
                      bench.pull(x),
                      bench.tf.math.mul(
                          bench.pull(y), bench.tf.constant(bench.rank == 1 ? Float.NaN : 1)));
              Op train =
                  bench
                      .optimizer(gossip ? Strategy.gossip(Topology.ring()) : Strategy.periodic(1))
                      .learningRate(0.5f)
                      .build()
                      .minimize(loss);
              Throwable thrown = catchThrowable(() -> bench.steps(train, 1));
              assertThat(Set.copyOf(bench.list(x))).containsOnly((bench.rank + 1) / 2f);
              assertThat(Float.isNaN(bench.read(y)[0])).isEqualTo(bench.rank == 1);
              bench.session().save(directory.resolve("rank" + bench.rank).toString());
              assertThat(thrown).isInstanceOf(TensorFlowException.class);
              return thrown.getMessage();
            });
    assertThat(failures)
        .allMatch(message -> message.contains("rank 1 has a NaN or an infinity in 'y'"));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void identicalWorkersAreWarnedOnce(boolean identical) {
    String log =
        Together.logged(() ->
            Jobs.run(
                3,
                bench -> {
                  Variable<TFloat32> x = bench.variable("x", 0.1f, 0.7f);
                  bench.steps(
                      bench
                          .optimizer(Strategy.periodic(2))
                          .build()
                          .minimize(
                              identical
                                  ? bench.tf.nn.l2Loss(x)
                                  : bench.pull(
                                      bench.tf.math.mul(
                                          x, bench.tf.constant(1f + bench.rank * bench.rank)))),
                      6);
                  return 0;
                }));
    assertThat(log.lines().filter(line -> line.contains("rank 0 was identical")))
        .hasSize(identical ? 1 : 0);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void synchronizeIsAMeetingPointForUnevenWork(boolean gossip) {
    List<List<List<Float>>> results =
        Jobs.run(
            4,
            bench -> {
              Wave wave = new Wave(bench, 3);
              LocalMomentum optimizer =
                  bench
                      .optimizer(gossip ? Strategy.gossip(Topology.line()) : Strategy.periodic(2))
                      .build();
              Op train = optimizer.minimize(wave.loss);
              List<Float> before = Floats.asList(wave.train(train, 1, 3 + 4 * bench.rank));
              optimizer.synchronize(bench.session());
              assertThat(optimizer.step(bench.session())).isEqualTo(15);
              List<Float> met = bench.list(wave.x);
              wave.train(train, 16, 19);
              optimizer.synchronize(bench.session());
              return List.of(before, met, bench.list(wave.x));
            });
    assertThat(results.stream().map(own -> own.subList(1, 3)).distinct()).hasSize(1);
    assertThat(results.get(0).get(1).get(0))
        .isCloseTo(
            (float) results.stream().mapToDouble(own -> own.get(0).get(0)).average().orElseThrow(),
            within(1e-6f));
  }

  @Test
  void aWorkerWithNoDataAddsNoRandomModelToTheAverage() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Variable<TFloat32> x = bench.variable("x", bench.rank == 0 ? 100 : 0);
                  LocalMomentum optimizer =
                      bench.optimizer(Strategy.periodic(1)).learningRate(0.5f).build();
                  bench.steps(optimizer.minimize(bench.pull(x)), bench.rank);
                  optimizer.synchronize(bench.session());
                  return bench.list(x);
                }))
        .containsOnly(List.of(1f));
  }

  @Test
  void eightWorkersShareOneInterOpThread() {
    assertThat(
            Jobs.run(
                8,
                bench -> {
                  bench.config =
                      ConfigProto.newBuilder()
                          .addSessionInterOpThreadPool(
                              ThreadPoolOptionProto.newBuilder()
                                  .setNumThreads(1)
                                  .setGlobalName("shared"))
                          .build();
                  Variable<TFloat32> x = bench.variable("x", 0);
                  bench.steps(
                      bench
                          .optimizer(Strategy.periodic(1))
                          .learningRate(0.5f)
                          .build()
                          .minimize(bench.pull(x)),
                      1);
                  return bench.list(x);
                }))
        .containsOnly(List.of(2.25f));
  }

  @Test
  void badSettingsAreRefusedByName() {
    try (Graph graph = new Graph()) {
      for (float rate : new float[] {0, -1, Float.NaN}) {
        assertThatThrownBy(() -> new LocalMomentum(graph, rate))
            .hasMessageContaining("learningRate is " + rate);
      }
      for (float momentum : new float[] {1, -0.1f, Float.NaN}) {
        assertThatThrownBy(() -> new LocalMomentum(graph, 0.1f, momentum))
            .hasMessageContaining("momentum is " + momentum);
      }
    }
    assertThatThrownBy(() -> Strategy.periodic(0)).hasMessageContaining("interval is 0");
    assertThatThrownBy(() -> Worker.builder().rank(2).size(2).join())
        .hasMessageContaining("rank is '2'");
    assertThatThrownBy(() -> Worker.builder().rank(1).size(2).join())
        .hasMessageContaining("FLOTILLA_RENDEZVOUS");
  }

  @Test
  void theProcessWideWorkerIsAGroupOfOneWithNoThreads() {
    try (Worker worker = Worker.join();
        Graph graph = new Graph()) {
      assertThat(new LocalMomentum(graph).worker()).isSameAs(worker);
      assertThat(worker.ranks()).containsExactly(0);
      assertThat(Together.libraryThreads()).isEmpty();
    }
  }

  @Property(tries = 100, seed = "6")
  void shardsAreEqualAndApart(
      @ForAll @IntRange(min = 8, max = 300) int examples,
      @ForAll @IntRange(min = 1, max = 8) int size,
      @ForAll long seed) {
    List<int[]> shards =
        IntStream.range(0, size).mapToObj(rank -> Shards.deal(examples, seed, rank, size)).toList();
    assertThat(shards).allMatch(shard -> shard.length == examples / size);
    assertThat(shards.stream().flatMapToInt(IntStream::of))
        .doesNotHaveDuplicates()
        .allMatch(i -> i >= 0 && i < examples);
  }
}

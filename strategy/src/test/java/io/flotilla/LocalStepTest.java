package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/** Rank 0 learns y = x and rank 1 learns y = 3x, each by the model's own momentum step. */
class LocalStepTest {
  private static Path regression;

  @BeforeAll
  static void writeTheModel(@TempDir Path directory) throws IOException {
    regression = regression().write(directory);
  }

  /** Returns a model whose step is that of Keras's SGD, and which counts as its metrics do. */
  static PythonModel regression() {
    return new PythonModel()
        .weight("w")
        .weight("SGD/m/w")
        .weight("total")
        .signature("serve", List.of("x"), f -> List.of(f.tf.math.mul(f.read("w"), f.argument(0))))
        .signature(
            "train",
            List.of("x", "y"),
            f -> List.copyOf(f.call(LocalStepTest::step, f.argument(0), f.argument(1))));
  }

  private static List<Operand<?>> step(PythonModel.Body f) {
    Ops tf = f.tf;
    Operand<TFloat32> error = tf.math.sub(tf.math.mul(f.read("w"), f.argument(0)), f.argument(1));
    Operand<TFloat32> gradient = tf.math.mean(tf.math.mul(error, f.argument(0)), tf.constant(0));
    Op applied =
        tf.train.resourceApplyKerasMomentum(
            f.handle("w"), f.handle("SGD/m/w"), tf.constant(0.1f), gradient, tf.constant(0.5f));
    Op counted = tf.assignAddVariableOp(f.handle("total"), tf.sum(f.argument(1), tf.constant(0)));
    return List.of(tf.withControlDependencies(applied, counted).nn.l2Loss(error));
  }

  static Loaded load(Path directory, int rank) {
    float slope = 1 + 2 * rank;
    return new Loaded(directory)
        .feed("train_x", TFloat32.vectorOf(1, -1))
        .feed("train_y", TFloat32.vectorOf(slope + 1, 1 - slope));
  }

  static Stream<Strategy> strategies() {
    Strategy periodic = Strategy.periodic(4);
    return Stream.of(
        periodic,
        periodic.withBfloat16().withWarmUp(3),
        periodic.withOuterMomentum(0.7f, 0.5f, true),
        periodic.withOverlap(2).withMomentumRule(Strategy.MomentumRule.KEEP),
        periodic.withStreaming(2).withHierarchy(2).withMomentumRule(Strategy.MomentumRule.KEEP),
        Strategy.adaptive(0.1, 1, 8),
        Strategy.gossip(Topology.complete()));
  }

  @ParameterizedTest
  @MethodSource("strategies")
  void bothRanksEndAtTheMeanOfTheirSlopes(Strategy strategy) {
    List<Float> slopes =
        Jobs.run(
            2,
            bench -> {
              try (Loaded model = load(regression, bench.rank)) {
                LocalStep train = distribute(model, bench.worker, strategy);
                model.steps(train, 81);
                assertThat(bench.worker.snapshot().rounds()).isGreaterThan(9);
                train.synchronize(model.session);
                assertThat(train.step(model.session)).isEqualTo(81);
                return model.list("w").get(0);
              }
            });
    assertThat(slopes.get(0)).isEqualTo(slopes.get(1)).isCloseTo(2, within(0.03f));
  }

  @Test
  void aRoundAveragesTheSlotsButNotTheMetrics() {
    Jobs.run(
        2,
        bench -> {
          try (Loaded model = load(regression, bench.rank);
              Loaded alone = load(regression, bench.rank)) {
            model.feed("train_y", TFloat32.vectorOf(5, bench.rank));
            alone.feed("train_y", TFloat32.vectorOf(5, bench.rank));
            model.steps(distribute(model, bench.worker, Strategy.periodic(1)), 1);
            alone.steps(alone.output("train"), 1);
            assertThat(model.list("SGD/m/w"))
                .isEqualTo(
                    List.of((float) bench.worker.broadcast(model.list("SGD/m/w").get(0), 0)));
            return assertThat(model.list("total")).isEqualTo(alone.list("total"));
          }
        });
  }

  @Test
  void aCheckpointResumesBitForBitAndAnExportPredicts(@TempDir Path directory) {
    List<List<Float>> whole = runUntil(10, directory.resolve("whole"));
    runUntil(6, directory.resolve("parts"));
    assertThat(runUntil(10, directory.resolve("parts"))).isEqualTo(whole);
    for (String export : List.of("export-10", "copy-10")) {
      try (Loaded model =
          new Loaded(directory.resolve("parts").resolve(export))
              .feed("serve_x", TFloat32.vectorOf(1))) {
        assertThat(model.list("serve")).isEqualTo(whole.get(0));
      }
    }
  }

  @Test
  void aRestartedWorkerRejoinsWithTheModel() {
    String rendezvous = Together.freeAddress();
    AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
    List<Float> slopes =
        Together.run(
            2,
            rank -> {
              for (boolean dies = rank == 1; ; dies = false) {
                try (Worker worker = Jobs.elastic(rank, 2, rendezvous).join();
                    Loaded model = load(regression, rank)) {
                  LocalStep train = distribute(model, worker, Strategy.periodic(2));
                  model.steps(train, dies ? 9 : 1);
                  if (dies) {
                    worker.fail(new IllegalStateException("killed"));
                    continue;
                  }
                  if (rank == 1) {
                    assertThat(train.step(model.session)).isGreaterThan(8);
                    lastStep.set(train.step(model.session) + 60);
                  }
                  while (train.step(model.session) < lastStep.get()) {
                    model.steps(train, 1);
                  }
                  train.synchronize(model.session);
                  return model.list("w").get(0);
                }
              }
            });
    assertThat(slopes.get(0)).isEqualTo(slopes.get(1)).isCloseTo(2, within(0.03f));
  }

  @Test
  void theTrainingOpOfAGraphWithNoFunctionsIsDistributedToo() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Operand<TFloat32> x = bench.variable("x", 0);
                  Op own = new Momentum(bench.graph, 0.1f, 0.5f).minimize(bench.pull(x));
                  LocalStep train =
                      LocalStep.builder(bench.graph, own).worker(bench.worker).build();
                  bench.steps(train, 80);
                  assertThat(bench.list(x).get(0)).isCloseTo(1.5f, within(1e-3f));
                  return bench.list(x, bench.graph.outputOrThrow("x-momentum"));
                }))
        .satisfies(ranks -> assertThat(ranks.get(0)).isEqualTo(ranks.get(1)));
  }

  @Test
  void whatIsNoTrainingStepOrWouldHarmItsSlotsIsRefused() {
    Jobs.alone(bench -> {
      try (Loaded model = load(regression, 0)) {
        assertThatThrownBy(() ->
                LocalStep.builder(model.graph, model.output("serve")).worker(bench.worker).build())
            .hasMessageContaining("'serve' changes no weight");
        return assertThatThrownBy(() ->
                distribute(
                    model,
                    bench.worker,
                    Strategy.periodic(2).withMomentumRule(Strategy.MomentumRule.CLEAR)))
            .hasMessageContaining(
                "withMomentumRule(CLEAR) cannot be combined with Adam, a wrapped optimizer");
      }
    });
  }

  private static List<List<Float>> runUntil(int steps, Path directory) {
    return Jobs.run(
        2,
        bench -> {
          try (Loaded model = load(regression, bench.rank)) {
            LocalStep train = distribute(model, bench.worker, Strategy.periodic(4));
            Checkpoints checkpoints = new Checkpoints(train, directory.resolve("checkpoints"));
            model.session.initialize();
            checkpoints.restore(model.session);
            model.steps(train, steps - (int) train.step(model.session));
            checkpoints.save(model.session);
            Signature signature =
                Signature.builder()
                    .input("x", model.output("serve_x"))
                    .output("y", model.output("serve"))
                    .build();
            SavedModels.export(
                train, model.session, directory.resolve("export-" + steps), signature);
            SavedModels.copyWithWeights(
                train, model.session, regression, directory.resolve("copy-" + steps));
            return model.list("w");
          }
        });
  }

  private static LocalStep distribute(Loaded model, Worker worker, Strategy strategy) {
    return LocalStep.builder(model.graph, model.output("train"))
        .worker(worker)
        .strategy(strategy)
        .build();
  }
}

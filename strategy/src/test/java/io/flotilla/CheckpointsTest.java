package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.io.Resources;
import com.google.common.primitives.Floats;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.internal.checkpoint.Receipt;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.VarHandleOp;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

class CheckpointsTest {
  @TempDir Path directory;

  @Test
  void sessionSaveCarriesTheStepResourceVariablesAndVariablesMadeLater() {
    String prefix = directory.resolve("model").toString();
    Function<Boolean, List<List<Float>>> job =
        saving ->
            Jobs.run(
                2,
                bench -> {
                  VarHandleOp x = bench.resource("x", bench.tf.withInitScope().array(0f));
                  LocalMomentum optimizer = bench.optimizer(Strategy.periodic(4)).build();
                  Op train =
                      optimizer.minimize(bench.pull(bench.tf.readVariableOp(x, TFloat32.class)));
                  Variable<TFloat32> later = bench.variable("later", 0);
                  if (saving) {
                    bench.steps(train, 6);
                    bench.session().run(bench.tf.assign(later, bench.tf.array(5f)));
                    bench.session().save(prefix + bench.rank);
                  } else {
                    bench.session().restore(prefix + bench.rank);
                  }
                  bench.steps(train, 3);
                  assertThat(optimizer.step(bench.session())).isEqualTo(9);
                  return bench.list(x, later);
                });
    List<List<Float>> straight = job.apply(true);
    assertThat(job.apply(false)).isEqualTo(straight).doesNotHaveDuplicates();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aCheckpointThatOnlyRankZeroRestoresReachesAll(boolean stock) {
    String prefix = directory.resolve("model").toString();
    float[] expected =
        Jobs.alone(bench -> {
          Wave wave = new Wave(bench, 4);
          Op train =
              (stock
                      ? new Momentum(bench.graph, 0.1f, 0.9f)
                      : bench.optimizer(Strategy.periodic(8)).build())
                  .minimize(wave.loss);
          wave.train(train, 1, 5);
          bench.session().save(prefix);
          return wave.train(train, 6, 6);
        });
    assertThat(
            Jobs.run(
                3,
                bench -> {
                  Wave wave = new Wave(bench, 4);
                  LocalMomentum optimizer = bench.optimizer(Strategy.periodic(8)).build();
                  Op train = optimizer.minimize(wave.loss);
                  if (bench.rank == 0) {
                    bench.session().restore(prefix);
                  }
                  wave.step(train, 6);
                  assertThat(optimizer.step(bench.session())).isEqualTo(stock ? 1 : 6);
                  return bench.list(wave.x);
                }))
        .containsOnly(Floats.asList(expected));
  }

  static Stream<Strategy> strategies() {
    Strategy plain = Strategy.periodic(4);
    return Stream.of(
        plain,
        Strategy.gossip(Topology.onePeer()),
        plain.withOuterMomentum(0.7f, 0.9f, true),
        plain.withBfloat16().withOverlap(3));
  }

  @ParameterizedTest
  @MethodSource("strategies")
  void theSameWorkersResumeBitForBitInMidInterval(Strategy strategy) {
    List<List<Float>> straight = train(3, strategy, directory.resolve("straight"), 21);
    train(3, strategy, directory, 10);
    assertThat(train(3, strategy, directory, 21)).isEqualTo(straight);
  }

  @Test
  void anotherNumberOfWorkersResumesFromTheAverage() {
    List<List<Float>> saved = train(3, Strategy.periodic(4), directory, 10);
    for (int size : new int[] {1, 2}) {
      List<List<Float>> resumed = train(size, Strategy.periodic(4).withBfloat16(), directory, 10);
      assertThat(resumed).containsOnly(resumed.get(0));
      assertThat(resumed.get(0).get(0))
          .isEqualTo((float) saved.stream().mapToDouble(own -> own.get(0)).average().orElseThrow());
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"rank-1.data-00000-of-00001", "rank-1.index", "rank-1.json"})
  void aDamagedCheckpointIsNamedAndTheOneBeforeItUsed(String file) throws IOException {
    List<List<Float>> straight = train(2, Strategy.periodic(4), directory, 20);
    List<Checkpoint> kept = Checkpoint.list(directory);
    assertThat(kept).hasSize(2);
    Path damaged = kept.get(0).directory().resolve(file);
    byte[] bytes = Files.readAllBytes(damaged);
    bytes[0] ^= 1;
    Files.write(damaged, bytes);
    assertThat(
            Together.logged(() ->
                assertThat(train(2, Strategy.periodic(4), directory, 20)).isEqualTo(straight)))
        .contains(damaged.toString());
  }

  @Test
  void startingAfreshIsRefusedWhenAllAreDamaged() throws IOException {
    train(1, Strategy.periodic(4), directory, 5);
    Files.delete(Checkpoint.list(directory).get(0).directory().resolve("rank-0.index"));
    assertThatThrownBy(() -> train(1, Strategy.periodic(4), directory, 10))
        .hasMessageContaining("Every checkpoint")
        .hasMessageContaining("rank-0.index");
  }

  static final class Program {
    public static void main(String[] arguments) throws IOException {
      try (Jobs.Bench bench = new Jobs.Bench(Worker.join())) {
        train(bench, Strategy.periodic(4), Path.of(arguments[0]), 1_000_000);
      }
    }

    private Program() {}
  }

  @Test
  @Tag("slow")
  void aKillWhileSavingLosesNoWholeCheckpoint() throws Exception {
    try (Fleet fleet = new Fleet(2, Map.of(), Program.class, directory.toString())) {
      Together.await(
          "a checkpoint being written",
          () -> {
            assertThat(fleet.get(0).process().isAlive()).as(fleet.get(0).output()).isTrue();
            List<Checkpoint> all = Checkpoint.list(directory);
            return all.size() > 2 && all.get(0).fault() != null;
          });
    }
    long step =
        Checkpoint.list(directory).stream()
            .flatMap(c -> c.receipts().values().stream())
            .mapToLong(Receipt::step)
            .max()
            .orElseThrow();
    assertThat(train(2, Strategy.periodic(4), directory, step + 7))
        .isEqualTo(train(2, Strategy.periodic(4), directory.resolve("straight"), step + 7));
  }

  @Test
  void aCheckpointOfTheFirstReleaseStillLoads() throws Exception {
    Path fixture = Path.of(Resources.getResource("checkpoint-format-1").toURI());
    List<List<Float>> expected = train(2, Strategy.periodic(4), directory, 14);
    assertThat(Checkpoint.list(fixture)).isNotEmpty();
    List<List<Float>> resumed =
        Jobs.run(
            2,
            bench -> {
              Wave wave = new Wave(bench, 5);
              LocalMomentum optimizer = optimizer(bench, Strategy.periodic(4));
              Op train = optimizer.minimize(wave.loss);
              assertThat(new Checkpoints(optimizer, fixture).restore(bench.session())).hasValue(10);
              return Floats.asList(wave.train(train, 11, 14));
            });
    assertThat(Floats.toArray(resumed.get(1)))
        .containsExactly(Floats.toArray(expected.get(1)), within(1e-6f));
  }

  private static List<List<Float>> train(int size, Strategy strategy, Path root, long steps) {
    return Jobs.run(size, bench -> train(bench, strategy, root, steps));
  }

  /** Resumes, and saves after every fifth step. */
  private static List<Float> train(Jobs.Bench bench, Strategy strategy, Path root, long steps)
      throws IOException {
    Wave wave = new Wave(bench, 5);
    LocalMomentum optimizer = optimizer(bench, strategy);
    Op train = optimizer.minimize(wave.loss);
    Checkpoints checkpoints = new Checkpoints(optimizer, root, 2);
    for (long step = checkpoints.restore(bench.session()).orElse(0) + 1; step <= steps; step++) {
      wave.step(train, step);
      if (step % 5 == 0) {
        checkpoints.save(bench.session());
      }
    }
    return bench.list(wave.x);
  }

  private static LocalMomentum optimizer(Jobs.Bench bench, Strategy strategy) {
    return bench
        .optimizer(strategy)
        .learningRate(Schedule.constant(0.1f).withStepDecay(0.5f, 12))
        .build();
  }
}

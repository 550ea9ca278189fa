package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.primitives.Floats;
import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.types.TFloat32;

/**
 * Restores and rejoins under the options that keep state, with a sparse table and a dense weight.
 */
class OptionsUnderFailuresTest {
  private static final String HOSTS = "aab";

  static Stream<Strategy> strategies() {
    Strategy plain = Strategy.periodic(8);
    return Stream.of(
        plain.withQuantization(4),
        plain.withOverlap(5),
        plain.withStreaming(2),
        plain.withHierarchy(2),
        plain
            .withStreaming(2)
            .withHierarchy(2)
            .withQuantization(8)
            .withOuterMomentum(0.7f, 0.5f, true));
  }

  private static final class Model {
    final Embedding embedding;
    final Operand<TFloat32> dense;
    final LocalMomentum optimizer;
    final Op train;

    Model(Jobs.Bench bench, Strategy strategy) {
      embedding = new Embedding(bench, false);
      dense = bench.variable("dense", new float[300]);
      optimizer =
          bench
              .optimizer(strategy)
              .learningRate(0.02f)
              .momentum(0.5f)
              .updateSparsely(embedding.table)
              .build();
      train = optimizer.minimize(bench.tf.math.add(embedding.loss, bench.pull(dense)));
    }
  }

  /** At step 16 a round has just started, and at step 18 some rows have been touched since. */
  @ParameterizedTest
  @MethodSource("strategies")
  @Tag("slow")
  void aRunResumesBitForBit(Strategy strategy, @TempDir Path directory) {
    resume(strategy, 16, directory.resolve("parts"));
    resume(strategy, 18, directory.resolve("parts"));
    assertThat(resume(strategy, 35, directory.resolve("parts")))
        .isEqualTo(resume(strategy, 35, directory.resolve("whole")));
  }

  /** All save often, so that some saves fall between a newcomer's admission and its entry. */
  @Tag("slow")
  @ParameterizedTest
  @MethodSource("strategies")
  void aRestartedWorkerRejoins(Strategy strategy, @TempDir Path directory) {
    String rendezvous = Together.freeAddress();
    AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
    List<float[]> models =
        Together.run(
            HOSTS.length(),
            rank -> {
              for (boolean dies = rank == 0; ; dies = false) {
                try (Worker worker =
                        Jobs.onHost(
                                HOSTS.charAt(rank), Jobs.elastic(rank, HOSTS.length(), rendezvous))
                            .join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  bench.config = Cheaply.UNOPTIMIZED;
                  Model model = new Model(bench, strategy);
                  Checkpoints checkpoints = new Checkpoints(model.optimizer, directory);
                  model.embedding.train(model.train, 1, dies ? 17 : 1);
                  if (dies) {
                    worker.fail(new IllegalStateException("killed"));
                    continue;
                  }
                  long step = model.optimizer.step(bench.session());
                  if (rank == 0) {
                    lastStep.set(step + 80);
                  }
                  while (step++ < lastStep.get()) {
                    model.embedding.train(model.train, step, step);
                    if (step % 4 == 0) {
                      checkpoints.save(bench.session());
                    }
                  }
                  assertThat(worker.snapshot().departures()).isEmpty();
                  float[] own = bench.read(model.dense);
                  model.optimizer.synchronize(bench.session());
                  // The targets are 1 to 3, so a worker left to itself would be up to 1 away.
                  assertThat(own).containsExactly(bench.read(model.dense), within(0.45f));
                  return Floats.toArray(bench.list(model.dense, model.embedding.table));
                }
              }
            });
    assertThat(models).allSatisfy(model -> assertThat(model).isEqualTo(models.get(0)));
    assertThat(models.get(0)[0]).isCloseTo(2, within(0.15f));
  }

  private static List<List<Float>> resume(Strategy strategy, int steps, Path directory) {
    return Jobs.onHosts(
        HOSTS,
        Cheaply.run(bench -> {
          Model model = new Model(bench, strategy);
          Checkpoints checkpoints = new Checkpoints(model.optimizer, directory);
          model.embedding.train(
              model.train, checkpoints.restore(bench.session()).orElse(0) + 1, steps);
          checkpoints.save(bench.session());
          return bench.list(model.dense, model.embedding.table);
        }));
  }
}

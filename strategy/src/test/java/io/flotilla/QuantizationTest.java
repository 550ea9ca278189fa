package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.op.Op;
import org.tensorflow.types.TFloat32;

class QuantizationTest {
  private static final Strategy PLAIN = Strategy.periodic(4);

  @SuppressWarnings("ArrayRecordComponent") // These are never compared as wholes.
  private record Trained(float[] values, long bytes) {}

  /**
   * The momentum reaches about 5, and a round may leave it one level off. At this rate and a
   * momentum of 0.9, an error in it moves a weight by 0.18 times as much.
   */
  @ParameterizedTest
  @CsvSource({"8,3.7,127", "4,7,7"})
  void trainingFollowsThePlainRunWithEqualBitsAndFewerBytes(int bits, double fewer, int levels) {
    List<Trained> quantized = train(PLAIN.withQuantization(bits), 40, null);
    Trained plain = train(PLAIN, 40, null).get(0);
    assertThat(quantized).allMatch(each -> Arrays.equals(each.values, quantized.get(0).values));
    assertThat(quantized.get(0).values)
        .containsExactly(plain.values, within(0.18f * 5 / levels))
        .isNotEqualTo(plain.values);
    assertThat((double) plain.bytes / quantized.get(0).bytes).isGreaterThan(fewer);
  }

  /** In each round the small change is a hundredth of the large one, and so is rounded to zero. */
  @Test
  void aChangeThatIsTooSmallForOneRoundArrivesInLaterOnes() {
    Jobs.run(
        2,
        bench -> {
          float[] slopes = new float[64];
          slopes[0] = -100;
          slopes[1] = -1;
          Operand<TFloat32> x = bench.variable("x", new float[64]);
          LocalMomentum optimizer =
              bench.optimizer(PLAIN.withQuantization(4)).learningRate(0.001f).momentum(0).build();
          bench.steps(optimizer.minimize(bench.tf.math.mul(x, bench.tf.constant(slopes))), 400);
          return assertThat(bench.read(x)[1]).isCloseTo(0.4f, within(0.06f));
        });
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 2})
  void aCheckpointHasTheErrorsAndResumesBitForBit(int overlap, @TempDir Path directory) {
    Strategy strategy = PLAIN.withQuantization(4).withOverlap(overlap);
    train(strategy, 9, directory);
    assertThat(train(strategy, 20, directory).get(1).values)
        .isEqualTo(train(strategy, 20, null).get(1).values);
  }

  @Test
  void aRestartedWorkerRejoinsWithTheSameBits() {
    String rendezvous = Together.freeAddress();
    AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
    List<List<Float>> models =
        Together.run(
            3,
            rank -> {
              for (boolean dies = rank == 1; ; dies = false) {
                try (Worker worker = Jobs.elastic(rank, 3, rendezvous).join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  Operand<TFloat32> x = bench.variable("x", new float[1000]);
                  LocalMomentum optimizer =
                      bench.optimizer(PLAIN.withQuantization(4)).momentum(0.5f).build();
                  Op train = optimizer.minimize(bench.pull(x));
                  bench.steps(train, dies ? 10 : 1);
                  if (dies) {
                    worker.fail(new IllegalStateException("killed"));
                    continue;
                  }
                  if (rank == 1) {
                    lastStep.set(optimizer.step(bench.session()) + 60);
                  }
                  while (optimizer.step(bench.session()) < lastStep.get()) {
                    bench.steps(train, 1);
                  }
                  return bench.list(x);
                }
              }
            });
    assertThat(models).containsOnly(models.get(0));
    assertThat(models.get(0)).allMatch(value -> Math.abs(value - 2) < 0.05);
  }

  @Test
  void whatCannotWorkIsRefused() {
    assertThatThrownBy(() -> PLAIN.withQuantization(16)).hasMessageContaining("8 or 4");
    assertThatThrownBy(() -> Strategy.gossip(Topology.ring()).withQuantization(8))
        .hasMessageContaining("quantization");
    Jobs.alone(
        bench ->
            assertThatThrownBy(
                    () ->
                        LocalWrapper.builder(new Adam(bench.graph))
                            .worker(bench.worker)
                            .strategy(PLAIN.withQuantization(8))
                            .build())
                .hasMessageContaining("KEEP"));
  }

  /** Resumes from a directory and saves to it, if there is one. */
  private static List<Trained> train(Strategy strategy, int steps, Path directory) {
    return Jobs.run(
        3,
        bench -> {
          Wave wave = new Wave(bench, 1536);
          LocalMomentum optimizer = bench.optimizer(strategy).learningRate(0.02f).build();
          Op train = optimizer.minimize(wave.loss);
          Checkpoints checkpoints =
              directory == null ? null : new Checkpoints(optimizer, directory);
          long done = checkpoints == null ? 0 : checkpoints.restore(bench.session()).orElse(0);
          float[] values = wave.train(train, done + 1, steps);
          if (checkpoints != null) {
            checkpoints.save(bench.session());
          }
          return new Trained(values, bench.worker.snapshot().bytesSent());
        });
  }
}

package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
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
    List<Trained> quantized = train(PLAIN.withQuantization(bits));
    Trained plain = train(PLAIN).get(0);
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

  @Test
  void whatCannotWorkIsRefused() {
    assertThatThrownBy(() -> PLAIN.withQuantization(16)).hasMessageContaining("8 or 4");
    assertThatThrownBy(() -> Strategy.gossip(Topology.ring()).withQuantization(8))
        .hasMessageContaining("quantization");
    Jobs.alone(bench ->
        assertThatThrownBy(() ->
                LocalWrapper.builder(new Adam(bench.graph))
                    .worker(bench.worker)
                    .strategy(PLAIN.withQuantization(8))
                    .build())
            .hasMessageContaining("KEEP"));
  }

  private static List<Trained> train(Strategy strategy) {
    return Jobs.run(
        3,
        bench -> {
          Wave wave = new Wave(bench, 1536);
          Op train = bench.optimizer(strategy).learningRate(0.02f).build().minimize(wave.loss);
          return new Trained(wave.train(train, 1, 40), bench.worker.snapshot().bytesSent());
        });
  }
}

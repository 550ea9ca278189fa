package io.flotilla;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Streams;
import com.google.common.io.Resources;
import com.google.gson.Gson;
import com.google.gson.JsonParser;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/**
 * The expected values were computed by PyTorch's SGD in float64, in
 * src/test/python/trajectories.py.
 */
class TrajectoryTest {
  @SuppressWarnings("ArrayRecordComponent") // Cases are never compared.
  record Case(
      int workers,
      int size,
      int steps,
      float rate,
      float beta,
      boolean nesterov,
      int every,
      String momentum,
      double[][] matrix,
      float[][] x) {
    float[] run(Jobs.Bench bench) {
      Strategy strategy =
          matrix == null ? Strategy.periodic(every) : Strategy.gossip(Topology.of(matrix));
      Wave wave = new Wave(bench, size);
      Op train =
          bench
              .optimizer(
                  strategy.withMomentumRule(
                      Strategy.MomentumRule.valueOf(momentum.toUpperCase(Locale.ROOT))))
              .learningRate(rate)
              .momentum(beta)
              .nesterov(nesterov)
              .build()
              .minimize(wave.loss);
      return wave.train(train, 1, steps);
    }
  }

  static List<Case> cases() throws IOException {
    return read(Case.class, false);
  }

  /** Reads the cases that name an optimizer, or those that do not. */
  static <T> List<T> read(Class<T> type, boolean naming) throws IOException {
    String text = Resources.toString(Resources.getResource("trajectories.json"), UTF_8);
    return Streams.stream(JsonParser.parseString(text).getAsJsonArray())
        .filter(each -> each.getAsJsonObject().has("optimizer") == naming)
        .map(each -> new Gson().fromJson(each, type))
        .toList();
  }

  static final class Program {
    public static void main(String[] arguments) throws IOException {
      try (Jobs.Bench bench = new Jobs.Bench(Worker.join())) {
        System.out.println(
            "x=" + Arrays.toString(cases().get(Integer.parseInt(arguments[0])).run(bench)));
      }
    }

    private Program() {}
  }

  @ParameterizedTest
  @MethodSource("cases")
  void followsPyTorch(Case expected) {
    List<float[]> results = Jobs.run(expected.workers, expected::run);
    for (int rank = 0; rank < expected.workers; rank++) {
      assertThat(results.get(rank)).containsExactly(expected.x[rank], within(1e-5f));
    }
  }

  @ParameterizedTest
  @ValueSource(ints = {3, 10})
  @Tag("slow")
  void andSoDoSeparateProcessesOverUdpWithTheSameBits(int index) throws Exception {
    Case expected = cases().get(index);
    List<float[]> inThreads = Jobs.run(expected.workers, expected::run);
    try (Fleet fleet = new Fleet(expected.workers, Map.of(), Program.class, "" + index)) {
      for (int rank = 0; rank < expected.workers; rank++) {
        assertThat(fleet.get(rank).succeeds())
            .contains("x=" + Arrays.toString(inThreads.get(rank)));
      }
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void oneWorkerEqualsStockMomentumBitForBit(boolean nesterov) {
    List<List<Float>> results = new ArrayList<>();
    for (boolean stock : new boolean[] {true, false}) {
      results.add(
          Jobs.alone(bench -> {
            Wave wave = new Wave(bench, 1001);
            Optimizer optimizer =
                stock
                    ? new Momentum(bench.graph, 0.07f, 0.9f, nesterov)
                    : bench
                        .optimizer(Strategy.periodic(8))
                        .learningRate(0.07f)
                        .nesterov(nesterov)
                        .build();
            Op train = optimizer.minimize(wave.loss);
            assertThat(train.op().name()).isEqualTo("Momentum-minimize");
            wave.train(train, 1, 50);
            return bench.list(
                wave.x, optimizer.getSlot(wave.x.asOutput(), Momentum.MOMENTUM).orElseThrow());
          }));
    }
    assertThat(results.get(1)).isEqualTo(results.get(0));
  }

  @Test
  void intervalOneEqualsOneWorkerOnTheWholeBatch() {
    float[][] rows =
        IntStream.range(0, 12).mapToObj(i -> Groups.values(5, i, 6)).toArray(float[][]::new);
    Jobs.Part<float[]> part =
        bench -> {
          int share = rows.length / bench.worker.size();
          Variable<TFloat32> w = bench.variable("w", Groups.values(6, 0, 6));
          Ops tf = bench.tf;
          Operand<TFloat32> batch =
              tf.constant(Arrays.copyOfRange(rows, bench.rank * share, (bench.rank + 1) * share));
          Operand<TFloat32> error =
              tf.math.sub(
                  tf.math.tanh(tf.sum(tf.math.mul(batch, w), tf.constant(1))), tf.constant(0.3f));
          bench.steps(
              bench
                  .optimizer(Strategy.periodic(1))
                  .build()
                  .minimize(tf.math.mean(tf.math.square(error), tf.constant(0))),
              30);
          return bench.read(w);
        };
    assertThat(Jobs.run(4, part).get(3)).containsExactly(Jobs.alone(part), within(1e-5f));
  }
}

package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Iterables;
import com.google.common.math.Stats;
import com.google.common.primitives.Floats;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Function;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

class BeyondThePaperTest {
  private static final int LENGTH = 4;
  private static final int STEPS = 22;
  private static final Strategy PLAIN = Strategy.periodic(4);

  @ParameterizedTest
  @CsvSource({
    "3,5,1,0,false,0",
    "3,0,0.7,0.6,false,0",
    "3,6,0.7,0.9,true,0",
    "1,0,0.7,0.9,true,0",
    "3,0,1,0,false,1",
    "3,0,1,0,false,3"
  })
  void followsAPlainCalculation(
      int size, int warmUp, float rate, float beta, boolean nesterov, int delay) {
    Strategy strategy =
        delay > 0
            ? PLAIN.withOverlap(delay)
            : PLAIN.withWarmUp(warmUp).withOuterMomentum(rate, beta, nesterov);
    List<List<Float>> results = train(size, strategy);
    for (int j = 1; j <= LENGTH; j++) {
      double[] x = new double[size];
      double[] u = new double[size];
      double anchor = 0.5 * Math.sin(j);
      double velocity = 0;
      Arrays.fill(x, anchor);
      double[][] sent = null;
      for (int t = 1; t <= STEPS; t++) {
        for (int i = 0; i < size; i++) {
          u[i] =
              0.9 * u[i]
                  + (Math.tanh(x[i]) - Wave.target(i, j, t)) * (1 - Math.pow(Math.tanh(x[i]), 2));
          x[i] -= 0.1 * u[i];
        }
        if (delay > 0 && t % 4 == 0) {
          sent = new double[][] {x.clone(), u.clone()};
        } else if (delay > 0 && t % 4 == delay && sent != null) {
          for (int i = 0; i < size; i++) {
            x[i] += Stats.meanOf(sent[0]) - sent[0][i];
            u[i] += Stats.meanOf(sent[1]) - sent[1][i];
          }
        } else if (delay == 0 && (t % 4 == 0 || t <= warmUp)) {
          double change = anchor - Stats.meanOf(x);
          velocity = t <= warmUp ? 0 : beta * velocity + change;
          anchor -= t <= warmUp ? change : rate * (nesterov ? beta * velocity + change : velocity);
          Arrays.fill(x, anchor);
          Arrays.fill(u, Stats.meanOf(u));
        }
      }
      for (int i = 0; i < size; i++) {
        assertThat((double) results.get(i).get(j - 1)).isCloseTo(x[i], within(2e-5));
      }
    }
  }

  @Test
  void outerRateOneWithNoMomentumIsAlgorithmOne() {
    assertThat(train(3, PLAIN.withOuterMomentum(1, 0, false))).isEqualTo(train(3, PLAIN));
  }

  @Test
  void bfloat16HalvesTheBytesAndKeepsSmallUpdatesAndEqualBits() {
    List<List<Float>> results =
        Jobs.run(
            3,
            bench -> {
              Variable<TFloat32> x = bench.variable("x", 1, 1, 1);
              // Each step moves x by 1/40,000 on average, far below bfloat16's 1/128.
              Operand<TFloat32> loss = bench.tf.math.mul(x, bench.tf.constant(-(bench.rank + 1f)));
              bench.steps(
                  bench
                      .optimizer(PLAIN.withBfloat16())
                      .momentum(0)
                      .learningRate(1.25e-5f)
                      .build()
                      .minimize(loss),
                  400);
              assertThat(bench.worker.snapshot().bytesSent()).isEqualTo(100 * (2 * 2 * 6 * 2 / 3));
              return bench.list(x);
            });
    assertThat(results).containsOnly(results.get(0));
    assertThat(results.get(0).get(0)).isCloseTo(1.01f, within(1e-4f));
  }

  @Test
  void combinationsThatCannotWorkAreRefused() {
    assertThatThrownBy(() -> Strategy.gossip(Topology.ring()).withBfloat16())
        .hasMessageContaining("Gossip cannot");
    assertThatThrownBy(() -> PLAIN.withOverlap(4))
        .hasMessageContaining("shorter than the interval");
    assertThatThrownBy(() -> Strategy.adaptive().withOverlap(1))
        .hasMessageContaining("Overlap cannot");
    assertThatThrownBy(() ->
            Jobs.alone(bench ->
                LocalWrapper.builder(new Adam(bench.graph))
                    .worker(bench.worker)
                    .strategy(PLAIN.withOverlap(1))
                    .build()))
        .hasMessageContaining("KEEP");
  }

  @Test
  void allWorkersPickTheSameIntervalsAndACheckpointKeepsTheChoice(@TempDir Path directory) {
    Function<Integer, List<List<Round>>> job =
        steps ->
            Jobs.run(
                3,
                bench -> {
                  List<Round> rounds = new CopyOnWriteArrayList<>();
                  bench.worker.addListener(
                      new Worker.Listener() {
                        @Override
                        public void onRound(Round round) {
                          rounds.add(round);
                        }
                      });
                  Wave wave = new Wave(bench, LENGTH);
                  LocalMomentum optimizer =
                      bench.optimizer(Strategy.adaptive(1e-6, 2, 37)).learningRate(1e-5f).build();
                  Op train = optimizer.minimize(wave.loss);
                  Checkpoints checkpoints = new Checkpoints(optimizer, directory);
                  wave.train(train, checkpoints.restore(bench.session()).orElse(0) + 1, steps);
                  checkpoints.save(bench.session());
                  return rounds;
                });
    List<List<Round>> first = job.apply(100);
    assertThat(first.stream().map(rounds -> rounds.stream().map(Round::step).toList()).distinct())
        .hasSize(1);
    assertThat(first.get(0).get(0).step()).isEqualTo(8);
    Round last = Iterables.getLast(first.get(0));
    assertThat(last.interval()).isEqualTo(37);
    Round next = job.apply(140).get(2).get(0);
    assertThat(List.of(next.step(), (long) next.interval())).containsExactly(last.step() + 37, 37L);
  }

  private static List<List<Float>> train(int size, Strategy strategy) {
    return Jobs.run(
        size,
        bench -> {
          Wave wave = new Wave(bench, LENGTH);
          return Floats.asList(
              wave.train(bench.optimizer(strategy).build().minimize(wave.loss), 1, STEPS));
        });
  }
}

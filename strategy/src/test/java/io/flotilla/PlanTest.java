package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;
import static org.assertj.core.api.Assertions.withinPercentage;

import com.google.common.primitives.Floats;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.Random;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

class PlanTest {
  @Test
  void followsTheTheorems() {
    Plan plan = Plan.of(4, 64_000_000, 0.4, 1);
    assertThat(plan.learningRate()).isEqualTo(1 / 4000.0);
    assertThat(
            List.of(
                plan.largestInterval(), plan.rounds(), plan.withDifferentData().largestInterval()))
        .containsExactly(100L, 640_000L, 3L);
    assertThat(plan.bound(1, 2, 0))
        .isCloseTo(1.2 / 16_000 + 1 / 1440.0 + 1600 / (0.36 * 16e6), withinPercentage(1e-9));
    Plan brief = Plan.of(8, 10_000, 0.9, 1);
    assertThat(brief.guaranteesSpeedup()).isFalse();
    assertThat(List.of(brief.stepsNeeded(), brief.withNesterov().stepsNeeded()))
        .containsExactly(288_800L, 239_156L);
    assertThat(Plan.of(4, 1, 0.5, 1).withGossip(Topology.ring()).stepsNeeded()).isEqualTo(11_664);
  }

  @Test
  void predictsFromBytesAndHops() {
    Duration step = Duration.ofMillis(10);
    Duration hop = Duration.ofMillis(1);
    // A round is 6 hops, and 1.5 times 2 MB at 100 MB/s: 36 ms.
    assertThat(Strategy.periodic(4).predictEfficiency(4, 1_000_000, step, 1e8, hop))
        .isCloseTo(40 / 76.0, within(1e-9));
    assertThat(Strategy.gossip(Topology.ring()).predictEfficiency(1024, 1_000_000, step, 1e8, hop))
        .isCloseTo(10 / 51.0, within(1e-9));
    // Half of the state takes 21 ms, of which one step hides 10, after every two steps.
    assertThat(
            Strategy.periodic(4).withStreaming(2).predictEfficiency(4, 1_000_000, step, 1e8, hop))
        .isCloseTo(20 / 31.0, within(1e-9));
  }

  /**
   * Worker i minimises the sum over 50 coordinates of 1 - cos(x) + b x, where b is kappa / sqrt(50)
   * with alternating sign, under Gaussian noise. So L = 1, and the least mean loss is 0.
   */
  @Test
  @Tag("slow")
  void theMeanSquaredGradientIsUnderTheBoundAndFallsWithMoreWorkers() {
    int steps = 2000;
    int length = 50;
    double sigma = 6;
    double kappa = 1;
    double previous = Double.POSITIVE_INFINITY;
    for (int size : new int[] {1, 2, 4, 8}) {
      Plan plan = Plan.of(size, steps, 0.3, 1).withDifferentData();
      assertThat(plan.guaranteesSpeedup()).isTrue();
      List<float[][]> paths =
          Jobs.run(
              size,
              bench -> {
                Ops tf = bench.tf;
                Variable<TFloat32> x =
                    tf.variable(
                        tf.withInitScope()
                            .constant(Floats.toArray(Collections.nCopies(length, 2f))));
                Placeholder<TFloat32> slope = tf.placeholder(TFloat32.class);
                Op train =
                    bench
                        .optimizer(Strategy.periodic((int) plan.largestInterval()))
                        .learningRate((float) plan.learningRate())
                        .momentum(0.3f)
                        .build()
                        .minimize(tf.math.sub(tf.math.mul(slope, x), tf.math.cos(x)));
                Operand<TFloat32> copy = tf.deepCopy(tf.withControlDependencies(train).identity(x));
                Random noise = new Random(31L * size + bench.rank);
                double bias = size == 1 ? 0 : bench.rank % 2 == 0 ? kappa : -kappa;
                float[][] path = new float[steps][];
                path[0] = bench.read(x);
                for (int t = 1; t < steps; t++) {
                  try (TFloat32 fed =
                          TFloat32.vectorOf(
                              Floats.toArray(
                                  DoubleStream.generate(() ->
                                          (bias + sigma * noise.nextGaussian()) / Math.sqrt(length))
                                      .limit(length)
                                      .boxed()
                                      .toList()));
                      Result result = bench.session().runner().feed(slope, fed).fetch(copy).run()) {
                    path[t] = StdArrays.array1dCopyOf((TFloat32) result.get(0));
                  }
                }
                return path;
              });
      double measured =
          IntStream.range(0, steps * length)
                  .mapToDouble(i ->
                      Math.pow(
                          Math.sin(
                              paths.stream()
                                  .mapToDouble(p -> p[i / length][i % length])
                                  .average()
                                  .orElseThrow()),
                          2))
                  .sum()
              / steps;
      double bound = plan.bound(length * (1 - Math.cos(2)), sigma, size == 1 ? 0 : kappa);
      System.out.printf(Locale.ROOT, "N = %d: measured %.3f, bound %.3f%n", size, measured, bound);
      assertThat(measured).isLessThan(bound).isLessThan(previous);
      previous = measured;
    }
  }
}

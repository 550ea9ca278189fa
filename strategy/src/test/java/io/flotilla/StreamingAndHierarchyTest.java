package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.internal.graph.Var;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBfloat16;
import org.tensorflow.types.TFloat16;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.family.TType;

class StreamingAndHierarchyTest {
  private static final int LENGTH = 10;
  private static final int STEPS = 29;

  static Stream<PlainCalculation> combinations() {
    return Stream.of(
        new PlainCalculation("aaa", 4, 0, 1, 2, true),
        new PlainCalculation("aaa", 8, 0, 2, 3, false),
        new PlainCalculation("aaa", 12, 0, 4, 1, true),
        new PlainCalculation("abaac", 6, 2, 1, 0, false),
        new PlainCalculation("aab", 4, 4, 1, 0, true),
        new PlainCalculation("aabb", 12, 3, 2, 2, true));
  }

  /**
   * Four fragments do not divide the ten values, so their last two overlap, and must not both
   * change a value.
   */
  @ParameterizedTest
  @MethodSource("combinations")
  void followsAPlainCalculation(PlainCalculation plain) {
    List<float[]> results =
        Jobs.onHosts(
            plain.hosts(),
            bench -> {
              Wave wave = new Wave(bench, LENGTH);
              return wave.train(
                  bench.optimizer(plain.strategy()).build().minimize(wave.loss), 1, STEPS);
            });
    for (int j = 0; j < LENGTH; j++) {
      double[] expected = plain.run(weightOfWave(plain, j), STEPS);
      for (int rank = 0; rank < expected.length; rank++) {
        assertThat((double) results.get(rank)[j]).isCloseTo(expected[rank], within(2e-5));
      }
    }
  }

  @Test
  void streamingCutsTheLargestRoundAndTheSnapshotByItsFragmentsAndCoversEveryValue() {
    Strategy whole = Strategy.periodic(8).withOverlap(1);
    List<Long> streamed = bytesOfARoundAndOfTheSnapshots(whole.withStreaming(4));
    assertThat(streamed.stream().map(bytes -> 4 * bytes))
        .isEqualTo(bytesOfARoundAndOfTheSnapshots(whole));
  }

  @Test
  void aFragmentIsAppliedJustBeforeTheNextRoundUnlessToldOtherwise() {
    Strategy streaming = Strategy.periodic(16).withStreaming(2);
    Jobs.alone(bench ->
        assertThat(Stream.of(streaming, streaming.withOverlap(2), streaming.withHierarchy(4)))
            .map(strategy -> strategy.optionsFor(bench.worker).schedule().timing().delay())
            .containsExactly(7, 2, 3));
  }

  @Test
  void aRoundOfAllHostsLeavesTheSameBitsAlsoWhenQuantized() {
    Strategy strategy = Strategy.periodic(6).withHierarchy(2);
    float[] exact = trainOnHosts(strategy).get(0);
    for (Strategy each : List.of(strategy, strategy.withQuantization(8), strategy.withBfloat16())) {
      List<float[]> models = trainOnHosts(each);
      assertThat(models).allMatch(model -> Arrays.equals(model, models.get(0)));
      assertThat(models.get(0)).containsExactly(exact, within(0.01f));
    }
  }

  @ParameterizedTest
  @ValueSource(classes = {TFloat64.class, TFloat16.class, TBfloat16.class})
  void variablesOfEveryTypeAreStreamedBetweenUnequalHosts(Class<? extends TType> type) {
    List<List<Float>> models =
        Jobs.onHosts(
            "aab",
            bench -> {
              Ops init = bench.tf.withInitScope();
              Operand<?> zeros = init.dtypes.cast(init.constant(new float[2][4]), type);
              Operand<?> plain = bench.tf.variable(zeros);
              Operand<?> resource = bench.resource("resource", zeros);
              Op train =
                  oneFullStep(bench, Strategy.periodic(4).withStreaming(2).withHierarchy(4))
                      .minimize(bench.pull(plain, bench.tf.readVariableOp(resource, type)));
              bench.steps(train, 5);
              return bench.list(plain, resource);
            });
    assertThat(models).allSatisfy(model -> assertThat(model).containsOnly(2f));
  }

  @Test
  void onlyOneWorkerOfEachHostSendsToTheOthers() {
    List<Long> bytes =
        Jobs.onHosts(
            "abab",
            bench -> {
              Operand<TFloat32> loss = bench.pull(bench.variable("x", new float[1000]));
              bench.steps(
                  bench.optimizer(Strategy.periodic(4).withHierarchy(4)).build().minimize(loss), 4);
              return bench.worker.snapshot().bytesSentToOtherHosts();
            });
    assertThat(bytes).containsExactly(8000L, 8000L, 0L, 0L);
  }

  @Test
  void aNanOnOneHostEndsTheJobOnAllAndIsNamed() {
    Jobs.onHosts(
        "aab",
        bench -> {
          Operand<TFloat32> x = bench.variable("x", 1);
          Op train =
              bench
                  .optimizer(Strategy.periodic(8).withHierarchy(2))
                  .build()
                  .minimize(
                      bench.tf.math.mul(x, bench.tf.constant(bench.rank == 1 ? Float.NaN : 1)));
          return assertThatThrownBy(() -> bench.steps(train, 2))
              .hasMessageContaining("rank 1 has a NaN");
        });
  }

  @Test
  void whatCannotWorkIsRefused() {
    Strategy plain = Strategy.periodic(8);
    assertThatThrownBy(() -> plain.withStreaming(3)).hasMessageContaining("a multiple of that");
    assertThatThrownBy(() -> plain.withStreaming(8)).hasMessageContaining("from 16 up");
    assertThatThrownBy(() -> plain.withStreaming(0)).hasMessageContaining("at least 1");
    assertThatThrownBy(() -> plain.withStreaming(2).withOverlap(4))
        .hasMessageContaining("between rounds, 4");
    assertThatThrownBy(() -> plain.withStreaming(2).withWarmUp(3)).hasMessageContaining("warm-up");
    assertThatThrownBy(() -> plain.withHierarchy(3)).hasMessageContaining("must divide the 8");
    assertThatThrownBy(() -> plain.withHierarchy(2).withOverlap(2))
        .hasMessageContaining("between rounds, 2");
    assertThatThrownBy(() -> plain.withHierarchy(1).withStreaming(2))
        .hasMessageContaining("at least 2");
    assertThatThrownBy(() -> Strategy.adaptive().withHierarchy(2)).hasMessageContaining("adaptive");
    Strategy gossip = Strategy.gossip(Topology.ring(), 8);
    assertThatThrownBy(() -> gossip.withStreaming(2)).hasMessageContaining("Gossip cannot");
    assertThatThrownBy(() -> gossip.withHierarchy(2)).hasMessageContaining("Gossip cannot");
  }

  private static List<float[]> trainOnHosts(Strategy strategy) {
    return Jobs.onHosts(
        "abaa",
        bench -> {
          Wave wave = new Wave(bench, 300);
          return wave.train(
              bench.optimizer(strategy).learningRate(0.02f).build().minimize(wave.loss), 1, 18);
        });
  }

  /** At rate 1 the first step lands on the worker's target. The rate is then all but zero. */
  private static LocalMomentum oneFullStep(Jobs.Bench bench, Strategy strategy) {
    return bench
        .optimizer(strategy)
        .momentum(0)
        .learningRate(Schedule.constant(1).withStepDecay(1e-30f, 1))
        .build();
  }

  private static List<Long> bytesOfARoundAndOfTheSnapshots(Strategy strategy) {
    return Jobs.run(
            2,
            bench -> {
              Operand<TFloat32> filter =
                  bench.tf.variable(bench.tf.withInitScope().constant(new float[3][3][8][4]));
              Operand<?> resource =
                  bench.resource("r", bench.tf.withInitScope().constant(new float[2][12]));
              Op train =
                  oneFullStep(bench, strategy)
                      .minimize(
                          bench.pull(filter, bench.tf.readVariableOp(resource, TFloat32.class)));
              bench.steps(train, 9);
              assertThat(bench.list(filter, resource)).containsOnly(1.5f);
              return List.of(
                  bench.worker.snapshot().lastRound().orElseThrow().bytesSent(),
                  Var.all(bench.graph).stream()
                      .filter(variable -> variable.name().contains("snapshot"))
                      .mapToLong(variable -> 4 * variable.shape().size())
                      .sum());
            })
        .get(0);
  }

  private static PlainCalculation.Weight weightOfWave(PlainCalculation plain, int index) {
    return new PlainCalculation.Weight() {
      @Override
      public double start() {
        return 0.5 * Math.sin(index + 1);
      }

      @Override
      public double gradient(int rank, int step, double x) {
        return (Math.tanh(x) - Wave.target(rank, index + 1, step)) / Math.pow(Math.cosh(x), 2);
      }

      @Override
      public boolean isSent(int step) {
        int length = (LENGTH + plain.fragments() - 1) / plain.fragments();
        int fragment = (step / plain.stride() - 1) % plain.fragments();
        return index / length == fragment;
      }
    };
  }
}

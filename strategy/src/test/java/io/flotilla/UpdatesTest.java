package io.flotilla;

import static java.util.Objects.requireNonNullElse;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.ImmutableMap;
import com.google.common.primitives.Floats;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.graph.Var;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat32;

/** Adam, clipping and accumulation, held to PyTorch and through that to Keras. */
class UpdatesTest {
  /** A choice that is null keeps its default. */
  @SuppressWarnings("ArrayRecordComponent") // Cases are never compared.
  record Case(
      String optimizer,
      int workers,
      int every,
      int steps,
      Float rate,
      Integer warmUp,
      Float beta1,
      Float beta2,
      Float epsilon,
      Float weightDecay,
      Float clipNorm,
      Integer accumulate,
      boolean sparse,
      float[][] x) {
    int runs() {
      return steps * requireNonNullElse(accumulate, 1);
    }

    LocalOptimizer build(Jobs.Bench bench, WaveAndTable model) {
      if (optimizer.equals("momentum")) {
        return choose(LocalMomentum.builder(bench.graph), bench, model).momentum(0.9f).build();
      }
      LocalAdam.Builder adam = choose(LocalAdam.builder(bench.graph), bench, model);
      Optional.ofNullable(beta1).ifPresent(adam::beta1);
      Optional.ofNullable(beta2).ifPresent(adam::beta2);
      Optional.ofNullable(epsilon).ifPresent(adam::epsilon);
      return adam.build();
    }

    private <B extends FormulaBuilder<B>> B choose(
        B builder, Jobs.Bench bench, WaveAndTable model) {
      Optional.ofNullable(rate)
          .map(Schedule::constant)
          .map(schedule -> warmUp == null ? schedule : schedule.withWarmUp(warmUp))
          .ifPresent(builder::learningRate);
      Optional.ofNullable(weightDecay).ifPresent(builder::weightDecay);
      Optional.ofNullable(clipNorm).ifPresent(builder::clipNorm);
      Optional.ofNullable(accumulate).ifPresent(builder::accumulate);
      return (sparse ? builder.updateSparsely(model.table) : builder)
          .worker(bench.worker)
          .strategy(Strategy.periodic(every));
    }
  }

  static List<Case> cases() throws IOException {
    return TrajectoryTest.read(Case.class, true);
  }

  static Stream<Case> casesWithEveryChoice() throws IOException {
    return cases().stream().filter(c -> c.workers > 1 && c.clipNorm != null);
  }

  @ParameterizedTest
  @MethodSource("cases")
  void followsPyTorch(Case expected) {
    check(expected, false);
  }

  @ParameterizedTest
  @MethodSource("casesWithEveryChoice")
  void andSoDoResourceVariables(Case expected) {
    check(expected, true);
  }

  /** The saves are within the first step, at a step's end, and within a step before a round. */
  @ParameterizedTest
  @MethodSource("casesWithEveryChoice")
  @Tag("slow")
  void aJobResumesBitForBitAfterAnyRun(Case job, @TempDir Path directory) {
    for (int last : new int[] {1, 12, 17}) {
      resume(job, last, directory.resolve("parts"));
    }
    assertThat(resume(job, 40, directory.resolve("parts")))
        .isEqualTo(resume(job, 40, directory.resolve("whole")));
  }

  /** Adam's first step moves each value by the rate, but only if its bias is corrected as new. */
  @Test
  void aThawedWeightsMomentsAreCorrectedAsNew(@TempDir Path directory) {
    List<Float> moves = new ArrayList<>();
    for (boolean frozen : new boolean[] {true, false}) {
      moves.add(
          Jobs.alone(bench -> {
            Operand<TFloat32> late = bench.variable("late", 0);
            LocalAdam.Builder builder = adam(bench).learningRate(0.01f);
            LocalAdam optimizer = (frozen ? builder.freeze(late) : builder).build();
            Op train = optimizer.minimize(bench.pull(bench.variable("early", 0), late));
            Checkpoints checkpoints = new Checkpoints(optimizer, directory);
            checkpoints.restore(bench.session());
            bench.steps(train, frozen ? 30 : 1);
            checkpoints.save(bench.session());
            return bench.read(late)[0];
          }));
    }
    assertThat(moves.get(0)).isZero();
    assertThat(moves.get(1)).isCloseTo(0.01f, within(1e-6f));
  }

  @Test
  void float32AndFloat64AndPrivateWeightsTrainTogether() {
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Operand<TFloat32> single = bench.variable("single", 0);
              Operand<?> twice = bench.resource("double", bench.tf.withInitScope().array(0.0));
              Operand<TFloat32> own = bench.variable("own", 0);
              LocalAdam optimizer =
                  adam(bench)
                      .strategy(Strategy.periodic(2))
                      .learningRate(0.3f)
                      .weightDecay(0.1f)
                      .clipNorm(1)
                      .accumulate(2)
                      .keepPrivate(own)
                      .build();
              Operand<?> read = Var.of(twice).read(bench.tf);
              bench.steps(optimizer.minimize(bench.pull(single, read, own)), 16);
              assertThat(optimizer.roles())
                  .containsEntry("single-v", Role.SLOT)
                  .containsEntry("own-v", Role.PRIVATE);
              return bench.list(
                  single, twice, own, optimizer.getSlot(own.asOutput(), "m").orElseThrow());
            });
    assertThat(results.get(0).subList(0, 2)).isEqualTo(results.get(1).subList(0, 2));
    assertThat(results.get(0).get(1))
        .isCloseTo(results.get(0).get(0), within(1e-5f))
        .isGreaterThan(1);
    assertThat(results.get(0).subList(2, 4)).doesNotContainAnyElementsOf(results.get(1));
  }

  @Test
  void aGradientOfZeroIsClippedToZero() {
    assertThat(
            Jobs.<List<Float>>alone(bench -> {
              Operand<TFloat32> x = bench.variable("x", 1);
              bench.steps(adam(bench).clipNorm(1).build().minimize(bench.pull(x)), 2);
              return bench.list(x);
            }))
        .containsExactly(1f);
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void aStepThatLooksNothingUpLeavesASparseTableAlone(int runs) {
    Jobs.alone(bench -> {
      WaveAndTable model = new WaveAndTable(bench, runs == 2);
      LocalAdam.Builder builder = adam(bench).updateSparsely(model.table).accumulate(runs);
      Op train = builder.weightDecay(runs - 1).clipNorm(1).build().minimize(model.loss);
      model.train(train, 1, runs);
      float[] before = bench.read(model.table);
      IntStream.range(0, runs).forEach(run -> model.run(train, run));
      return assertThat(bench.read(model.table)).isEqualTo(before);
    });
  }

  /** With no momentum, a lazy update is the dense one. */
  @Test
  void aProgramMayScaleAndClipASparseGradientItself() {
    List<float[]> results = new ArrayList<>();
    for (boolean sparse : new boolean[] {false, true}) {
      results.add(
          Jobs.alone(bench -> {
            Ops tf = bench.tf;
            WaveAndTable model = new WaveAndTable(bench, false);
            LocalMomentum.Builder builder = bench.optimizer(Strategy.periodic(1)).momentum(0);
            LocalMomentum optimizer =
                (sparse ? builder.updateSparsely(model.table) : builder).build();
            List<GradAndVar<?>> changed = new ArrayList<>();
            for (GradAndVar<?> pair : optimizer.computeGradients(model.loss)) {
              Operand<TFloat32> g = pair.getGradient().expect(TFloat32.class);
              g = tf.math.div(tf.math.mul(tf.math.rsqrt(tf.nn.l2Loss(g)), g), tf.constant(2f));
              g = tf.clipByValue(g, tf.constant(-0.4f), tf.constant(0.3f));
              changed.add(
                  new GradAndVar<>(g.asOutput(), pair.getVariable().expect(TFloat32.class)));
            }
            return model.train(optimizer.applyGradients(changed, "train"), 1, 20);
          }));
    }
    assertThat(results.get(1)).containsExactly(results.get(0), within(1e-6f));
  }

  @Test
  void whatCannotWorkIsRefused() {
    Jobs.alone(bench -> {
      Map<String, Consumer<LocalAdam.Builder>> bad =
          ImmutableMap.of(
              "beta1 is 1.0", b -> b.beta1(1),
              "beta2 is -0.1", b -> b.beta2(-0.1f),
              "epsilon is 0.0", b -> b.epsilon(0),
              "weightDecay is NaN", b -> b.weightDecay(Float.NaN),
              "clipNorm is 0.0", b -> b.clipNorm(0),
              "accumulate is 0 runs", b -> b.accumulate(0),
              "Overlap cannot be combined with Adam",
                  b -> b.strategy(Strategy.periodic(4).withOverlap(1)).build(),
              "'half' has the type DT_HALF",
                  b -> {
                    Var half = Var.zeros(bench.tf, "half", DataType.DT_HALF, Shape.of(2), false);
                    b.build().minimize(bench.pull(half.handle()));
                  },
              "'table' cannot be updated sparsely",
                  b -> {
                    WaveAndTable model = new WaveAndTable(bench, false);
                    Operand<TFloat32> table = model.table.asOutput().expect(TFloat32.class);
                    Operand<TFloat32> scaled = bench.tf.math.mul(table, bench.tf.array(1f, 2f));
                    Operand<?> row =
                        bench.tf.gather(scaled, bench.tf.array(0), bench.tf.constant(0));
                    b.updateSparsely(table).build().minimize(bench.pull(row));
                  });
      bad.forEach((message, choice) ->
          assertThatIllegalArgumentException()
              .isThrownBy(() -> choice.accept(adam(bench)))
              .withMessageContaining(message));
      return null;
    });
  }

  private static LocalAdam.Builder adam(Jobs.Bench bench) {
    return LocalAdam.builder(bench.graph).worker(bench.worker);
  }

  private static void check(Case expected, boolean resource) {
    Jobs.run(
        expected.workers,
        Cheaply.optimizingOn(
            0,
            bench -> {
              WaveAndTable model = new WaveAndTable(bench, resource);
              LocalOptimizer optimizer = expected.build(bench, model);
              float[] values = model.train(optimizer.minimize(model.loss), 1, expected.runs());
              assertThat(optimizer.step(bench.session())).isEqualTo(expected.steps);
              return assertThat(values).containsExactly(expected.x[bench.rank], within(5e-6f));
            }));
  }

  @CanIgnoreReturnValue
  private static List<List<Float>> resume(Case job, int lastRun, Path directory) {
    return Jobs.run(
        job.workers,
        Cheaply.optimizingOn(
            0,
            bench -> {
              WaveAndTable model = new WaveAndTable(bench, job.workers == 2);
              LocalOptimizer optimizer = job.build(bench, model);
              Op train = optimizer.minimize(model.loss);
              Checkpoints checkpoints = new Checkpoints(optimizer, directory);
              long done = checkpoints.restore(bench.session()).orElse(0) * job.accumulate;
              float[] values =
                  model.train(
                      train, done + optimizer.training.runsIntoStep(bench.session()) + 1, lastRun);
              checkpoints.save(bench.session());
              return Floats.asList(values);
            }));
  }
}

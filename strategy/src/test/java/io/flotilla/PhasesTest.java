package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.family.TType;

/** Programs that train with several ops, one after the other or together. */
class PhasesTest {
  private static final Strategy PLAIN = Strategy.periodic(4);

  /**
   * A step of rank r adds r + 1, times its rate, to each weight that it trains, and to a statistic.
   */
  private static final class Model {
    final Jobs.Bench bench;
    final Variable<TFloat32> body;
    final Variable<TFloat32> head;
    final Variable<TFloat32> seen;
    final Operand<TFloat32> loss;

    Model(Jobs.Bench bench, float firstBody) {
      this.bench = bench;
      Ops tf = bench.tf;
      body = bench.variable("body", firstBody);
      head = bench.variable("head", 0);
      seen = bench.variable("seen", 0);
      Operand<TFloat32> pace = tf.array(1f + bench.rank);
      loss =
          tf.withControlDependencies(tf.assignAdd(seen, pace))
              .math
              .mul(tf.math.add(body, head), tf.math.neg(pace));
    }

    LocalMomentum.Builder optimizer(Strategy strategy) {
      return bench.optimizer(strategy).learningRate(1).momentum(0);
    }

    Op train(LocalMomentum optimizer, Operand<?>... weights) {
      List<String> names = Stream.of(weights).map(weight -> weight.op().name()).toList();
      return optimizer.applyGradients(
          optimizer.computeGradients(loss).stream()
              .<Optimizer.GradAndVar<? extends TType>>map(pair -> pair)
              .filter(pair -> names.contains(pair.getVariable().op().name()))
              .toList(),
          "train_" + String.join("_", names));
    }

    void together(int steps, Op first, Op second) {
      for (int i = 0; i < steps; i++) {
        bench.session().runner().addTarget(first).addTarget(second).run().close();
      }
    }

    List<Float> values() {
      return bench.list(body, head, seen);
    }
  }

  /** The first phase ends between rounds, where the workers' weights differ. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aSecondPhaseGoesOnFromWhatEachWorkerHasTrained(boolean builtFirst) {
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, 0);
              LocalMomentum optimizer = model.optimizer(PLAIN).build();
              Op all = builtFirst ? model.train(optimizer, model.body, model.head) : null;
              bench.steps(model.train(optimizer, model.head), 6);
              bench.steps(builtFirst ? all : model.train(optimizer, model.body, model.head), 8);
              assertThat(optimizer.step(bench.session())).isEqualTo(14);
              return model.values();
            });
    assertThat(results).containsOnly(List.of(12f, 21f, 21f));
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void aScheduleGoesOnThroughThePhases(int size) {
    List<Float> heads =
        Jobs.run(
            size,
            bench -> {
              Model model = new Model(bench, 0);
              LocalMomentum optimizer =
                  model
                      .optimizer(PLAIN)
                      .learningRate(Schedule.constant(1).withStepDecay(0.5f, 4))
                      .build();
              Op first = model.train(optimizer, model.head);
              Op second = model.train(optimizer, model.body, model.head);
              bench.steps(first, 4);
              bench.steps(second, 4);
              return bench.read(model.head)[0];
            });
    assertThat(heads).containsOnly((4 + 2) * (size + 1) / 2f);
  }

  /** If both ops applied their late rounds to the statistic, the workers would swap places. */
  @ParameterizedTest
  @ValueSource(ints = {0, 2})
  void opsThatRunTogetherCountOnceAndAverageAStatisticOnce(int overlap) {
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, 0);
              LocalMomentum optimizer = model.optimizer(PLAIN.withOverlap(overlap)).build();
              model.together(
                  10, model.train(optimizer, model.body), model.train(optimizer, model.head));
              assertThat(optimizer.step(bench.session())).isEqualTo(10);
              return model.values();
            });
    assertThat(results).containsExactly(List.of(14f, 14f, 14f), List.of(16f, 16f, 16f));
  }

  @Test
  void aSecondOptimizerAveragesTheStatisticsAndHasItsOwnCount() {
    List<List<Float>> results =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, 0);
              LocalMomentum first = model.optimizer(PLAIN).freeze(model.body).build();
              LocalMomentum second = model.optimizer(PLAIN.withOuterMomentum(2, 0, false)).build();
              Op trainHead = first.minimize(model.loss, "first");
              Op trainAll = second.minimize(model.loss, "second");
              bench.steps(trainHead, 6);
              bench.steps(trainAll, 4);
              assertThat(List.of(first.step(bench.session()), second.step(bench.session())))
                  .containsExactly(6L, 4L);
              return model.values();
            });
    assertThat(results).containsOnly(List.of(12f, 9f + 12f, 15f));
  }

  /** Only rank 0 has loaded the body, which the first phase does not train. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void whatALaterPhaseTrainsStartsEqualInTheFirst(boolean builtFirst) {
    List<Float> bodies =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, bench.rank == 0 ? 7 : 0);
              LocalMomentum optimizer = model.optimizer(PLAIN).build();
              Op before = builtFirst ? model.train(optimizer, model.body, model.head) : null;
              Op first = model.train(optimizer, model.head);
              Op second = builtFirst ? before : model.train(optimizer, model.body, model.head);
              bench.steps(first, 2);
              assertThat(bench.read(model.body)).containsExactly(7);
              bench.steps(second, 1);
              return bench.read(model.body)[0];
            });
    assertThat(bodies).containsExactly(8f, 9f);
  }

  @ParameterizedTest
  @ValueSource(ints = {6, 9})
  void aResumeAtOrAfterAChangeOfPhaseChangesNothing(int savedAt, @TempDir Path directory) {
    assertThat(resume(savedAt, directory).get(0).get(3)).isEqualTo(savedAt);
    assertThat(resume(15, directory))
        .containsExactly(List.of(13f, 22f, 22f, 15f), List.of(14f, 23f, 23f, 15f));
  }

  @Test
  void aSaveHoldsTheStateOfAPhaseThatWasBuiltAfterTheFirstSave(@TempDir Path directory) {
    Jobs.alone(bench -> {
      Model model = new Model(bench, 0);
      LocalMomentum optimizer = model.optimizer(PLAIN).momentum(0.5f).build();
      Checkpoints checkpoints = new Checkpoints(optimizer, directory);
      bench.steps(model.train(optimizer, model.head), 1);
      checkpoints.save(bench.session());
      Op second = model.train(optimizer, model.body);
      bench.steps(second, 1);
      checkpoints.save(bench.session());
      bench.steps(second, 3);
      assertThat(checkpoints.restore(bench.session())).hasValue(2);
      bench.steps(second, 1);
      return assertThat(bench.read(model.body)).containsExactly(1 + 1.5f);
    });
  }

  @Test
  void synchronizeGivesAllTheLargestCountOfAllOps() {
    List<Long> steps =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, 0);
              LocalMomentum optimizer = model.optimizer(PLAIN).build();
              Op first = model.train(optimizer, model.head);
              Op second = model.train(optimizer, model.body);
              bench.steps(first, 4);
              bench.steps(second, 1 + 2 * bench.rank);
              optimizer.synchronize(bench.session());
              return optimizer.step(bench.session());
            });
    assertThat(steps).containsOnly(7L);
  }

  /** Left alone, the stock Adam's update races with its own bias terms. */
  @Test
  void aWrappedAdamAdvancesItsBiasTermsBeforeItsUpdate() {
    Jobs.alone(bench -> {
      Variable<TFloat32> x = bench.variable("x", 0);
      Op train =
          LocalWrapper.builder(new Adam(bench.graph, 1))
              .worker(bench.worker)
              .build()
              .minimize(bench.pull(x));
      double expected = Math.sqrt(1 - 0.999 * 0.999) / (1 - 0.9 * 0.9) * 0.1 / Math.sqrt(0.001);
      for (int attempt = 0; attempt < 200; attempt++) {
        bench.session().forceInitialize();
        bench.steps(train, 1);
        try (Result result = bench.session().runner().fetch(x).run()) {
          assertThat(((TFloat32) result.get(0)).getFloat(0))
              .isCloseTo((float) expected, within(1e-4f));
        }
      }
      return null;
    });
  }

  @Test
  void aRunThatFailsIsNoStep() {
    Jobs.alone(bench -> {
      Operand<TFloat32> unfed = bench.tf.placeholder(TFloat32.class);
      LocalMomentum optimizer = bench.optimizer(PLAIN).build();
      Op train = optimizer.minimize(bench.tf.math.mul(bench.variable("x", 0), unfed));
      assertThatThrownBy(() -> bench.steps(train, 1)).hasMessageContaining("must feed");
      return assertThat(optimizer.step(bench.session())).isZero();
    });
  }

  /** Returns each worker's values, and then its step count. */
  private static List<List<Float>> resume(int until, Path directory) {
    return Jobs.run(
        2,
        bench -> {
          Model model = new Model(bench, 0);
          LocalMomentum optimizer = model.optimizer(PLAIN).build();
          Op first = model.train(optimizer, model.head);
          Op second = model.train(optimizer, model.body, model.head);
          Checkpoints checkpoints = new Checkpoints(optimizer, directory);
          for (long step = checkpoints.restore(bench.session()).orElse(0); step < until; step++) {
            bench.steps(step < 6 ? first : second, 1);
          }
          checkpoints.save(bench.session());
          return Stream.concat(
                  model.values().stream(), Stream.of((float) optimizer.step(bench.session())))
              .toList();
        });
  }
}

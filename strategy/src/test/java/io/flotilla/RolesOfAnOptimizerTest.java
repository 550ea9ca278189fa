package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.base.Suppliers;
import com.google.common.collect.Maps;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/** The roles of the variables around an optimizer's update. */
class RolesOfAnOptimizerTest {
  private static final Strategy KEEP =
      Strategy.periodic(1).withMomentumRule(Strategy.MomentumRule.KEEP);

  @ParameterizedTest
  @ValueSource(strings = {"add", "add clear", "clear", "neither"})
  void anAccumulatorIsNotSentWhicheverOfItsOpsAreBuiltFirst(String early) {
    Jobs.run(
        2,
        bench -> {
          Ops tf = bench.tf;
          Variable<TFloat32> x = bench.variable("x", 0, 0);
          Variable<TFloat32> sum = bench.variable("sum", 0, 0);
          LocalMomentum optimizer = bench.optimizer(KEEP).learningRate(0.25f).momentum(0).build();
          Operand<TFloat32> gradient =
              optimizer.computeGradients(bench.pull(x)).get(0).getGradient().expect(TFloat32.class);
          Supplier<Op> add = Suppliers.memoize(() -> tf.assignAdd(sum, gradient));
          Supplier<Op> clear = Suppliers.memoize(() -> tf.assign(sum, tf.zerosLike(sum)));
          Map.of("add", add, "clear", clear).entrySet().stream()
              .filter(op -> early.contains(op.getKey()))
              .forEach(op -> assertThat(op.getValue().get()).isNotNull());
          Op train =
              optimizer.applyGradients(
                  List.of(new GradAndVar<>(sum.asOutput(), x.asOutput())), "train");
          bench.steps(clear.get(), 1);
          bench.steps(add.get(), 2);
          bench.steps(train, 1);
          assertThat(bench.worker.snapshot().bytesSent()).isEqualTo(2 * Float.BYTES);
          optimizer.synchronize(bench.session());
          assertThat(optimizer.roles()).containsEntry("sum", Role.ACCUMULATOR);
          float own = -2f * (bench.rank + 1);
          return assertThat(bench.list(x, sum)).containsExactly(0.75f, 0.75f, own, own);
        });
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aRateAndALossScaleStayAsEachWorkerWroteThem(boolean builtLate) {
    String log =
        Together.logged(() ->
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Variable<TFloat32> rate = tf.withName("rate").variable(tf.constant(1f));
                  Variable<TFloat32> scale = tf.withName("scale").variable(tf.constant(1f));
                  Operand<TFloat32> change = tf.constant(0.25f * (bench.rank + 1));
                  Supplier<Op> write =
                      Suppliers.memoize(() ->
                          tf.withControlDependencies(
                                  tf.assignSub(rate, change), tf.assignAdd(scale, change))
                              .noOp());
                  if (!builtLate) {
                    var unused = write.get();
                  }
                  LocalMomentum optimizer =
                      bench
                          .optimizer(KEEP)
                          .freeze(scale)
                          .learningRate((ops, step, workers) -> ops.identity(rate))
                          .build();
                  Op train =
                      optimizer.minimize(tf.math.mul(bench.pull(bench.variable("x", 0)), scale));
                  bench.steps(train, 1);
                  bench.steps(write.get(), 1);
                  bench.steps(train, 2);
                  optimizer.synchronize(bench.session());
                  assertThat(optimizer.roles())
                      .containsExactly(
                          Map.entry("rate", Role.SETTING),
                          Map.entry("scale", Role.SETTING),
                          Map.entry("x", Role.WEIGHT),
                          Map.entry("x-momentum", Role.SLOT));
                  float by = 0.25f * (bench.rank + 1);
                  return assertThat(bench.list(rate, scale)).containsExactly(1 - by, 1 + by);
                }));
    assertThat(log).doesNotContain("were built after", "does not show");
  }

  @Test
  void aNameTellsOnlyASumFromAMetricAndTheLogSaysSo() {
    String log =
        Together.logged(() ->
            Jobs.alone(bench -> {
              Ops tf = bench.tf;
              Variable<TFloat32> x = bench.variable("x", 0);
              Variable<TFloat32> moving = bench.variable("moving_total", 0);
              tf.assignSub(moving, tf.math.mul(tf.math.sub(moving, x), tf.constant(0.1f)));
              List.of("loss_total", "seen", "named")
                  .forEach(name -> tf.assignAdd(bench.variable(name, 0), tf.array(1f)));
              LocalMomentum optimizer =
                  bench
                      .optimizer(KEEP)
                      .role(Role.METRIC, bench.graph.outputOrThrow("named"))
                      .build();
              optimizer.minimize(bench.pull(x));
              return assertThat(optimizer.roles())
                  .containsAllEntriesOf(
                      Map.of(
                          "moving_total", Role.STATISTIC,
                          "loss_total", Role.METRIC,
                          "seen", Role.STATISTIC,
                          "named", Role.METRIC));
            }));
    assertThat(log).contains("Only their names say that [loss_total]", "does not show what [seen]");
  }

  @Test
  void aRoleThatCannotWorkIsRefused() {
    Jobs.alone(bench -> {
      Variable<TFloat32> x = bench.variable("x", 0);
      Variable<TFloat32> unused = bench.variable("unused", 0);
      Variable<TInt32> steps = bench.tf.withName("steps").variable(bench.tf.constant(0));
      LocalMomentum.Builder builder = bench.optimizer(KEEP);
      assertThatThrownBy(() -> builder.role(Role.STATISTIC, steps))
          .hasMessageContaining("'steps' has the type DT_INT32, so it cannot have the role");
      assertThatThrownBy(() -> builder.role(Role.RANDOM_STATE, x))
          .hasMessageContaining("'x' has the type");
      assertThatThrownBy(() -> builder.role(Role.SLOT, x)).hasMessageContaining("its own slots");
      LocalMomentum optimizer = builder.role(Role.WEIGHT, unused).build();
      assertThatThrownBy(optimizer::roles).hasMessageContaining("call minimize first");
      return assertThatThrownBy(() -> optimizer.minimize(bench.pull(x)))
          .hasMessageContaining("'unused' has no gradient");
    });
  }

  @Test
  void theHandlesOfAKerasWeightAreOneVariable(@TempDir Path directory) throws IOException {
    Path written =
        new PythonModel()
            .notTrainable("base/kernel", 3, 3)
            .notTrainable("base/bias", 3)
            .dense("top", 3, 2)
            .withThreeHandles()
            .signature(
                "serve", List.of("x"), f -> List.of(f.dense("top", f.dense("base", f.argument(0)))))
            .write(directory.resolve("model"));
    Jobs.run(
        2,
        bench -> {
          try (Loaded model = new Loaded(written).feedRandom("serve_x", bench.rank, 4, 3)) {
            LocalMomentum optimizer =
                model
                    .optimizer(bench.worker)
                    .strategy(KEEP)
                    .freezeMatching("top/kernel")
                    .role(Role.WEIGHT, model.graph.outputOrThrow("base/bias"))
                    .build();
            Op train = optimizer.minimize(model.tf.nn.l2Loss(model.output("serve")));
            assertThat(Maps.filterValues(optimizer.roles(), role -> role != Role.SLOT))
                .containsExactly(
                    Map.entry("base/bias_1", Role.WEIGHT),
                    Map.entry("base/kernel_1", Role.FROZEN),
                    Map.entry("top/bias_1", Role.WEIGHT),
                    Map.entry("top/kernel_1", Role.FROZEN));
            model.steps(train, 1);
            assertThat(bench.worker.snapshot().bytesSent()).isEqualTo((3 + 2) * Float.BYTES);
            List<Float> saved = model.list("serve");
            Checkpoints checkpoints = new Checkpoints(optimizer, directory.resolve("checkpoints"));
            checkpoints.save(model.session);
            model.session.save(directory.resolve("session-" + bench.rank).toString());
            model.steps(train, 1);
            checkpoints.restore(model.session);
            return assertThat(model.list("serve")).isEqualTo(saved);
          }
        });
  }

  @Test
  void onlyItsNameKeepsAMovingMeanUntrainedWhereNothingElseTells(@TempDir Path directory)
      throws IOException {
    for (boolean hasLists : List.of(false, true)) {
      PythonModel model =
          new PythonModel()
              .weight("gamma", 3)
              .weight("moving_mean", 3)
              .signature(
                  "serve",
                  List.of("x"),
                  f ->
                      List.of(
                          f.tf.math.mul(
                              f.tf.math.sub(f.argument(0), f.read("moving_mean")),
                              f.read("gamma"))));
      try (Worker worker = Worker.builder().join();
          Loaded loaded =
              new Loaded(
                  (hasLists ? model : model.withoutLists())
                      .write(directory.resolve("" + hasLists)))) {
        LocalMomentum optimizer = loaded.optimizer(worker).build();
        String log =
            Together.logged(() -> optimizer.minimize(loaded.tf.nn.l2Loss(loaded.output("serve"))));
        assertThat(optimizer.roles())
            .containsEntry("moving_mean", hasLists ? Role.WEIGHT : Role.FROZEN);
        assertThat(log.contains("Only their names say that [moving_mean]")).isEqualTo(!hasLists);
      }
    }
  }
}

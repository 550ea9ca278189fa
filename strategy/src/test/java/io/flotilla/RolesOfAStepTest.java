package io.flotilla;

import static java.util.stream.Collectors.toMap;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.BiConsumer;
import java.util.function.UnaryOperator;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** The roles in a model's own step, which here has all that one of Keras may have. */
class RolesOfAStepTest {
  private static final Map<String, Role> ROLES = new LinkedHashMap<>();

  static {
    ROLES.put("w", Role.WEIGHT);
    ROLES.put("m", Role.SLOT);
    ROLES.put("v", Role.SLOT);
    ROLES.put("average", Role.SLOT);
    ROLES.put("sum", Role.ACCUMULATOR);
    ROLES.put("mean", Role.STATISTIC);
    ROLES.put("base", Role.FROZEN);
    ROLES.put("rate", Role.SETTING);
    ROLES.put("scale", Role.SETTING);
    ROLES.put("losses", Role.METRIC);
    ROLES.put("batches", Role.METRIC);
  }

  private static final List<String> NUMBERS = List.of("rate", "scale", "losses", "batches");

  private static final List<String> MISLEADING_NAMES =
      List.of(
          "momentum/kernel",
          "Adam/m/dense/kernel",
          "m/dense/kernel",
          "optimizer/bias",
          "total",
          "loss/count",
          "norm/moving_mean",
          "norm/moving_variance",
          "learning_rate",
          "beta1_power",
          "sgd/accumulator",
          "gradients/w",
          "true_positives",
          "dense/kernel",
          "Variable");

  /** It centres its input, scales its loss, adds up gradients and applies Adam in a branch. */
  private record Model(UnaryOperator<String> name) {
    PythonModel build(boolean serves) {
      PythonModel model = new PythonModel();
      for (String each : ROLES.keySet()) {
        long[] shape = NUMBERS.contains(each) ? new long[0] : new long[] {3};
        if (each.equals("w")) {
          model.weight(name.apply(each), shape);
        } else {
          model.notTrainable(name.apply(each), shape);
        }
      }
      if (serves) {
        model.signature(
            "serve", List.of("x"), f -> List.of(predict(f, centre(f, read(f, "mean")))));
      }
      return model.signature(
          "train",
          List.of("x", "y"),
          f -> List.copyOf(f.call(this::step, f.argument(0), f.argument(1))));
    }

    private Operand<TFloat32> read(PythonModel.Body f, String variable) {
      return f.read(name.apply(variable));
    }

    private Op assign(PythonModel.Body f, String variable, Operand<TFloat32> value) {
      return f.tf.assignVariableOp(f.handle(name.apply(variable)), value);
    }

    private Operand<TFloat32> blend(PythonModel.Body f, String variable, Operand<TFloat32> target) {
      Operand<TFloat32> old = read(f, variable);
      return f.tf.math.add(old, f.tf.math.mul(f.tf.math.sub(target, old), f.tf.constant(0.1f)));
    }

    private Operand<TFloat32> centre(PythonModel.Body f, Operand<TFloat32> mean) {
      return f.tf.math.mul(f.tf.math.sub(f.argument(0), mean), read(f, "base"));
    }

    private Operand<TFloat32> predict(PythonModel.Body f, Operand<TFloat32> features) {
      return f.tf.math.mul(features, read(f, "w"));
    }

    private List<Operand<?>> step(PythonModel.Body f) {
      Ops tf = f.tf;
      Operand<TFloat32> mean = tf.math.mean(f.argument(0), tf.constant(0));
      Operand<TFloat32> features = centre(f, mean);
      Operand<TFloat32> error = tf.math.sub(predict(f, features), f.argument(1));
      Operand<TFloat32> scale = read(f, "scale");
      Operand<TFloat32> scaled =
          tf.math.mean(tf.math.mul(tf.math.mul(error, scale), features), tf.constant(0));
      Operand<TFloat32> sum = tf.math.add(read(f, "sum"), tf.math.div(scaled, scale));
      Operand<TFloat32> batches = read(f, "batches");
      Ops after =
          tf.withControlDependencies(
              assign(f, "mean", blend(f, "mean", mean)),
              assign(
                  f,
                  "scale",
                  tf.select(
                      tf.reduceAll(tf.math.isFinite(scaled), tf.constant(0)),
                      scale,
                      tf.math.mul(scale, tf.constant(0.5f)))),
              f.branch(
                  tf.math.greater(tf.sum(tf.math.abs(sum), tf.constant(0)), tf.constant(0.5f)),
                  this::apply,
                  g -> done(g, assign(g, "sum", g.argument(0))),
                  sum),
              tf.assignAddVariableOp(f.handle(name.apply("losses")), tf.nn.l2Loss(error)),
              assign(f, "batches", tf.math.add(batches, tf.constant(1f))));
      return List.of(
          tf.math.div(
              after.readVariableOp(f.handle(name.apply("losses")), TFloat32.class),
              after.readVariableOp(f.handle(name.apply("batches")), TFloat32.class)));
    }

    private List<Operand<?>> apply(PythonModel.Body f) {
      Ops tf = f.tf;
      Operand<TFloat32> m = blend(f, "m", f.argument(0));
      Operand<TFloat32> v = blend(f, "v", tf.math.square(f.argument(0)));
      Operand<TFloat32> w =
          tf.math.sub(read(f, "w"), tf.math.mul(read(f, "rate"), tf.math.div(m, tf.math.sqrt(v))));
      return done(
          f,
          assign(f, "m", m),
          assign(f, "v", v),
          assign(f, "w", w),
          assign(f, "average", blend(f, "average", w)),
          assign(f, "sum", tf.zerosLike(m)));
    }

    private static List<Operand<?>> done(PythonModel.Body f, Op... writes) {
      return List.of(f.tf.withControlDependencies(writes).identity(f.tf.constant(0f)));
    }
  }

  @TempDir Path directory;

  @Property(tries = 12, seed = "23", shrinking = ShrinkingMode.OFF)
  void renamingTheVariablesChangesNoRole(
      @ForAll long seed, @ForAll boolean hasLists, @ForAll boolean serves) throws IOException {
    List<String> names = new ArrayList<>(MISLEADING_NAMES);
    Collections.shuffle(names, new Random(seed));
    UnaryOperator<String> rename = old -> names.get(List.copyOf(ROLES.keySet()).indexOf(old));
    PythonModel model = new Model(rename).build(serves);
    Path folder = Files.createTempDirectory("renamed");
    try {
      assertThat(rolesOf((hasLists ? model : model.withoutLists()).write(folder), (m, b) -> {}))
          .isEqualTo(ROLES.keySet().stream().collect(toMap(rename, ROLES::get)));
    } finally {
      MoreFiles.deleteRecursively(folder, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }

  @Test
  void withKeepARoundSendsTheWeightsAndTheStatistics() throws IOException {
    Path written = new Model(name -> name).build(true).write(directory);
    String log =
        Together.logged(() ->
            Jobs.run(
                2,
                bench -> {
                  try (Loaded model = new Loaded(written)) {
                    model.feedRandom("train_x", bench.rank, 4, 3).feedRandom("train_y", 2, 4, 3);
                    LocalStep train =
                        LocalStep.builder(model.graph, model.output("train"))
                            .worker(bench.worker)
                            .strategy(
                                Strategy.periodic(2).withMomentumRule(Strategy.MomentumRule.KEEP))
                            .build();
                    model.steps(train, 2);
                    long before = bench.worker.snapshot().bytesSent();
                    model.steps(train, 2);
                    return assertThat(bench.worker.snapshot().bytesSent() - before)
                        .isEqualTo(2 * 3 * Float.BYTES);
                  }
                }));
    assertThat(log).doesNotContain("does not show", "their names");
  }

  @Test
  void theUserOverrulesARoleUnlessTheStepContradictsIt() throws IOException {
    Path written = new Model(name -> name).build(true).write(directory);
    assertThat(
            rolesOf(
                written,
                (model, b) -> b.role(Role.STATISTIC, model.graph.outputOrThrow("average"))))
        .containsEntry("average", Role.STATISTIC)
        .containsEntry("m", Role.SLOT);
    assertThat(rolesOf(written, (model, b) -> b.keepPrivate(model.graph.outputOrThrow("w"))))
        .containsAllEntriesOf(Map.of("w", Role.PRIVATE, "m", Role.PRIVATE, "v", Role.PRIVATE));
    assertThatThrownBy(() ->
            rolesOf(written, (model, b) -> b.role(Role.FROZEN, model.graph.outputOrThrow("m"))))
        .hasMessageContaining("changes the variable 'm', so it cannot have the role FROZEN");
  }

  @Test
  void aStateThatTheForwardPassCarriesOverIsAStatisticAndIsNamed() throws IOException {
    Path written =
        new PythonModel()
            .weight("w", 3)
            .weight("state", 3)
            .withoutLists()
            .signature(
                "train",
                List.of("x"),
                f -> {
                  Ops tf = f.tf;
                  Operand<TFloat32> h = tf.math.tanh(tf.math.add(f.read("state"), f.argument(0)));
                  Operand<TFloat32> y = tf.math.mul(h, f.read("w"));
                  Ops after =
                      tf.withControlDependencies(
                          tf.assignVariableOp(f.handle("state"), h),
                          tf.assignSubVariableOp(
                              f.handle("w"), tf.sum(tf.math.mul(y, h), tf.constant(0))));
                  return List.of(after.nn.l2Loss(y));
                })
            .write(directory);
    String log =
        Together.logged(
            () -> assertThat(rolesOf(written, (model, b) -> {})).containsEntry("w", Role.WEIGHT));
    assertThat(log).contains("does not show what [state] are for");
  }

  @Test
  void eachOfTwoStockStepsLeavesTheOthersWeightsAndSlotsAlone() {
    Jobs.run(
        2,
        bench -> {
          Variable<TFloat32> x = bench.variable("x", 0, 0, 0);
          Variable<TFloat32> y = bench.variable("y", 0, 0, 0, 0, 0);
          Op first = minimize(new Adam(bench.graph), bench, x);
          Op second = minimize(new Momentum(bench.graph, 0.1f, 0.5f), bench, y);
          Strategy keep = Strategy.periodic(1).withMomentumRule(Strategy.MomentumRule.KEEP);
          LocalStep train =
              LocalStep.builder(bench.graph, first).worker(bench.worker).strategy(keep).build();
          LocalStep.builder(bench.graph, second).worker(bench.worker).build();
          assertThat(train.roles())
              .containsAllEntriesOf(
                  Map.of(
                      "x",
                      Role.WEIGHT,
                      "x-m",
                      Role.SLOT,
                      "y",
                      Role.WEIGHT,
                      "y-momentum",
                      Role.SLOT));
          bench.steps(train, 2);
          long before = bench.worker.snapshot().bytesSent();
          bench.steps(train, 1);
          return assertThat(bench.worker.snapshot().bytesSent() - before)
              .isEqualTo(3 * Float.BYTES);
        });
  }

  private static Op minimize(Optimizer stock, Jobs.Bench bench, Variable<TFloat32> weight) {
    Output<TFloat32> gradient = bench.tf.gradients(bench.pull(weight), List.of(weight)).dy(0);
    return stock.applyGradients(
        List.of(new Optimizer.GradAndVar<>(gradient, weight.asOutput())),
        stock.getOptimizerName() + "-step");
  }

  private static Map<String, Role> rolesOf(
      Path written, BiConsumer<Loaded, LocalStep.Builder> choices) {
    try (Worker worker = Worker.builder().join();
        Loaded model = new Loaded(written)) {
      LocalStep.Builder builder =
          LocalStep.builder(model.graph, model.output("train")).worker(worker);
      choices.accept(model, builder);
      return builder.build().roles();
    }
  }
}

package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.internal.graph.Var;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BiFunction;
import java.util.function.Function;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.op.random.RandomUniform;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;

/** Each step of these models gives the random number that it has drawn, as dropout draws a mask. */
class RandomStateTest {
  @TempDir Path directory;

  @Test
  void workersDrawTheirOwnNumbersAndGoOnWithThemAfterARestore() throws IOException {
    Path model = write(RandomStateTest::drawFromState);
    List<List<Float>> whole = drawsUntil(model, 2, 4, "whole");
    assertThat(whole.get(0)).doesNotContainAnyElementsOf(whole.get(1)).doesNotHaveDuplicates();
    drawsUntil(model, 2, 2, "parts");
    List<List<Float>> resumed = drawsUntil(model, 3, 4, "parts");
    assertThat(resumed.subList(0, 2))
        .containsExactly(whole.get(0).subList(2, 4), whole.get(1).subList(2, 4));
    assertThat(resumed.get(2))
        .doesNotContainAnyElementsOf(whole.get(0))
        .doesNotContainAnyElementsOf(whole.get(1));
  }

  @Test
  void theRankIsMixedInOnceAndLeavesRankZeroAsPythonHasIt() throws IOException {
    Path written = write(RandomStateTest::drawFromState);
    Jobs.run(
        2,
        bench -> {
          try (Loaded once = new Loaded(written);
              Loaded again = new Loaded(written)) {
            assertThat(distribute(once, bench.worker).roles())
                .containsEntry("seed", Role.RANDOM_STATE);
            distribute(again, bench.worker);
            distribute(again, bench.worker);
            once.session.initialize();
            again.session.initialize();
            again.session.forceInitialize();
            assertThat(seedOf(once) == 7).isEqualTo(bench.rank == 0);
            return assertThat(seedOf(again)).isEqualTo(seedOf(once));
          }
        });
  }

  @Test
  void aStateThatTheProgramHasBuiltDiffersByRankButAGlobalStepDoesNot() {
    List<List<Float>> ranks =
        Jobs.run(
            2,
            bench -> {
              Ops tf = bench.tf;
              Variable<TInt64> seed = tf.withName("seed").variable(tf.array(1L, 2L));
              Variable<TInt64> step = tf.withName("step").variable(tf.constant(0L));
              Operand<TInt64> key =
                  tf.math.add(
                      tf.assignAdd(seed, tf.array(0L, 1L)), tf.assignAdd(step, tf.constant(1L)));
              Operand<TFloat32> noise = tf.random.statelessRandomUniform(tf.array(1), key);
              Operand<TFloat32> loss =
                  bench.pull(tf.math.mul(bench.variable("x", bench.rank), noise));
              bench.steps(bench.optimizer(Strategy.periodic(1)).build().minimize(loss), 2);
              return bench.list(step, seed);
            });
    assertThat(ranks.get(0)).containsExactly(2f, 1f, 4f);
    assertThat(ranks.get(1)).startsWith(2f).doesNotContain(1f, 4f);
  }

  /** Up to Keras 3.3 a seed is unsigned, a type for which Java has no class. */
  @Test
  void aCheckpointHoldsAnUnsignedSeed() {
    Jobs.alone(bench -> {
      Ops init = bench.tf.withInitScope();
      Var seed = Var.declare(init, "seed", DataType.DT_UINT32, Shape.of(2), true);
      BiFunction<Ops, Integer, Op> set =
          (tf, value) ->
              seed.assign(
                  tf,
                  tf.scope()
                      .opBuilder("Cast", "unsigned")
                      .addInput(tf.array(value, 0).asOutput())
                      .setAttr("DstT", DataType.DT_UINT32)
                      .build()
                      .output(0));
      var unused = set.apply(init, 5);
      LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
      bench.steps(optimizer.minimize(bench.pull(bench.variable("x", 0))), 1);
      Checkpoints checkpoints = new Checkpoints(optimizer, directory);
      checkpoints.save(bench.session());
      bench.session().run(set.apply(bench.tf, 6));
      checkpoints.restore(bench.session());
      return assertThat(bench.read(seed.handle())).containsExactly(5, 0);
    });
  }

  @Test
  void aWarningSaysThatASeededOpGivesAllWorkersTheSameNumbers() throws IOException {
    Path model =
        write(f ->
            f.tf.random.randomUniform(
                f.tf.constant(new int[0]), TFloat32.class, RandomUniform.seed(3L)));
    List<List<Float>> draws = new ArrayList<>();
    String log = Together.logged(() -> draws.addAll(drawsUntil(model, 2, 2, "checkpoints")));
    assertThat(draws.get(0)).isEqualTo(draws.get(1));
    assertThat(log)
        .contains(
            "[RandomUniform in train] are fixed in the graph", "a resumed job does not go on");
  }

  private static Operand<TFloat32> drawFromState(PythonModel.Body f) {
    Ops tf = f.tf;
    Operand<TInt64> seed = tf.readVariableOp(f.handle("seed"), TInt64.class);
    return tf.withControlDependencies(
            tf.assignVariableOp(f.handle("seed"), tf.math.add(seed, tf.array(0L, 1L))))
        .random
        .statelessRandomUniform(tf.constant(new int[0]), seed);
  }

  private Path write(Function<PythonModel.Body, Operand<TFloat32>> draw) throws IOException {
    return new PythonModel()
        .weight("w")
        .integers("seed", 2)
        .signature(
            "train",
            List.of(),
            f -> {
              Operand<TFloat32> drawn = draw.apply(f);
              Op update =
                  f.tf.train.resourceApplyGradientDescent(
                      f.handle("w"), f.tf.constant(0.1f), drawn);
              return List.of(f.tf.withControlDependencies(update).identity(drawn));
            })
        .write(directory.resolve("model"));
  }

  private List<List<Float>> drawsUntil(Path written, int workers, int steps, String folder) {
    return Jobs.run(
        workers,
        bench -> {
          try (Loaded model = new Loaded(written)) {
            LocalStep train = distribute(model, bench.worker);
            Checkpoints checkpoints = new Checkpoints(train, directory.resolve(folder));
            model.session.initialize();
            checkpoints.restore(model.session);
            List<Float> draws = new ArrayList<>();
            while (train.step(model.session) < steps) {
              try (Result result = model.session.runner().fetch("train").addTarget(train).run()) {
                draws.add(((TFloat32) result.get(0)).getFloat());
              }
            }
            checkpoints.save(model.session);
            return draws;
          }
        });
  }

  private static LocalStep distribute(Loaded model, Worker worker) {
    return LocalStep.builder(model.graph, model.output("train"))
        .worker(worker)
        .strategy(Strategy.periodic(2))
        .build();
  }

  private static long seedOf(Loaded model) {
    Operand<TInt64> seed = model.tf.readVariableOp(model.graph.outputOrThrow("seed"), TInt64.class);
    try (Result result = model.session.runner().fetch(seed).run()) {
      return ((TInt64) result.get(0)).getLong(0);
    }
  }
}

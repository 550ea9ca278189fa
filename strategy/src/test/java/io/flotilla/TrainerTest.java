package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Lists;
import com.google.common.primitives.Doubles;
import com.google.common.primitives.Floats;
import io.flotilla.Trainer.Ending;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Operand;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;

/** The model is one number, which is pulled to each example. Example i is the number i / 10. */
class TrainerTest {
  private static final int EXAMPLES = 23;
  private static final Sampler IN_ORDER =
      Sampler.of(EXAMPLES, 3).withOrder(epoch -> IntStream.range(0, EXAMPLES).toArray());
  private static final Sampler HELD_OUT = Sampler.of(11, 2);

  @TempDir Path directory;

  /** One worker's model. */
  static final class Model {
    final Jobs.Bench bench;
    final Variable<TFloat32> w;
    final Placeholder<TFloat32> x;
    final Placeholder<TInt64> seed;
    final Operand<TFloat32> errors;
    final LocalMomentum optimizer;
    final Op train;
    final List<Map<String, Double>> epochs = new ArrayList<>();

    Model(Jobs.Bench bench, float noise) {
      this.bench = bench;
      Ops tf = bench.tf;
      w = bench.variable("w", 0);
      x = tf.placeholder(TFloat32.class);
      seed = tf.placeholder(TInt64.class);
      errors = tf.math.square(tf.math.sub(w, x));
      Operand<TFloat32> push =
          tf.math.mul(tf.random.statelessRandomNormal(tf.array(1), seed), tf.constant(noise));
      optimizer = bench.optimizer(Strategy.periodic(3)).learningRate(0.02f).build();
      train =
          optimizer.minimize(
              tf.math.mean(tf.math.add(errors, tf.math.mul(push, w)), tf.constant(0)));
    }

    Map<Operand<?>, Tensor> feeds(Sampler.Batch batch) {
      return Map.of(
          x,
          TFloat32.vectorOf(
              Floats.toArray(Arrays.stream(batch.indices()).mapToObj(i -> i / 10f).toList())),
          seed,
          TInt64.vectorOf(batch.seed(), 0));
    }

    Trainer<Operand<?>> trainer() {
      return Trainer.of(optimizer, bench.session(), train, errors)
          .data(IN_ORDER, this::feeds)
          .quiet()
          .listener(
              new Trainer.Listener() {
                @Override
                public void onEpoch(int over, Map<String, Double> figures) {
                  epochs.add(figures);
                }
              });
    }

    Trainer<Operand<?>> validating() {
      return trainer().validation(HELD_OUT, this::feeds);
    }

    float weight() {
      return bench.read(w)[0];
    }
  }

  @Test
  void twoWorkersTrainAndValidateAsAPlainCalculationDoes() {
    int[][][] batches = {
      {{0, 3}, {3, 6}}, {{6, 9}, {9, 12}}, {{12, 15}, {15, 18}}, {{18, 21}, {21, 23}}
    };
    double[] w = new double[2];
    double[] u = new double[2];
    List<double[]> expected = new ArrayList<>();
    for (int step = 1; step <= 12; step += batches.length) {
      double trained = 0;
      for (int at = 0; at < batches.length; at++) {
        for (int rank = 0; rank < 2; rank++) {
          int[] range = batches[at][rank];
          trained += loss(w[rank], range[0], range[1]) * (range[1] - range[0]);
          u[rank] = 0.9 * u[rank] + 2 * (w[rank] - (range[0] + range[1] - 1) / 20.0);
          w[rank] -= 0.02 * u[rank];
        }
        if ((step + at) % 3 == 0 || at == batches.length - 1) {
          Arrays.fill(w, (w[0] + w[1]) / 2);
          Arrays.fill(u, (u[0] + u[1]) / 2);
        }
      }
      expected.add(
          new double[] {
            trained / EXAMPLES, loss(w[0], 0, 11), Math.min(11, Math.ceil(w[0] * 10)) / 11
          });
    }
    List<List<Map<String, Double>>> figures =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, 0);
              Trainer.Result result =
                  model
                      .validating()
                      .metric("below", bench.tf.math.less(model.x, model.w))
                      .epochs(3)
                      .fit();
              assertThat(result)
                  .hasToString("FINISHED at step 12, after 3 epochs: " + model.epochs.get(2));
              assertThat((double) model.weight()).isCloseTo(w[0], within(1e-6));
              return model.epochs;
            });
    assertThat(figures.get(1)).isEqualTo(figures.get(0)).hasSize(3);
    for (int epoch = 0; epoch < 3; epoch++) {
      assertThat(figures.get(0).get(epoch).keySet())
          .containsExactly("loss", "val_loss", "val_below");
      assertThat(Doubles.toArray(figures.get(0).get(epoch).values()))
          .containsExactly(expected.get(epoch), within(1e-6));
    }
  }

  @Test
  void aJobWithStatelessNoiseResumesBitForBitAfterEachCrash() {
    List<Float> straight =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, 1);
              model.validating().epochs(3).fit();
              return model.weight();
            });
    for (int crashAt : new int[] {3, 8, 11}) {
      assertThatThrownBy(() -> resumeWithNoise(crashAt)).hasStackTraceContaining("out of disks");
    }
    assertThat(resumeWithNoise(-1)).isEqualTo(straight);
    assertThat(resumeWithNoise(13)).as("a job that has finished").isEqualTo(straight);
  }

  @Test
  void accumulatedBatchesGiveTheModelOfLargerOnesAlsoThroughAResume() {
    // An epoch of 20 examples is two steps of 8 and one of 4, however those are cut.
    float large = adam(1, 8);
    adam(2, 4);
    assertThat(adam(2, 8)).isCloseTo(large, within(1e-6f));
  }

  @Test
  void stoppingEarlyOutlastsAResumeAndEndsWithTheBestModel() throws IOException {
    Path export = directory.resolve("model");
    List<Map<String, Double>> history = new ArrayList<>();
    Jobs.run(2, bench -> history(bench, 2, export, history));
    List<Trainer.Result> results = Jobs.run(3, bench -> history(bench, 50, export, history));
    // The model passes the held-out examples' mean, 0.5, on its way to that of all, 1.1.
    List<Double> losses = Lists.transform(history, figures -> figures.get("val_loss"));
    int best = losses.indexOf(Collections.min(losses));
    assertThat(losses).hasSize(best + 4);
    for (Trainer.Result result : results) {
      assertThat(result.ending()).isEqualTo(Ending.STOPPED_EARLY);
      assertThat(result.epochs()).isEqualTo(best + 1);
      assertThat(result.figures().get("val_loss")).isCloseTo(losses.get(best), within(1e-7));
    }
    try (SavedModelBundle served = SavedModelBundle.load(export.toString());
        TFloat32 zero = TFloat32.vectorOf(0);
        TFloat32 square = (TFloat32) served.function("serving_default").call(zero)) {
      assertThat(loss(Math.sqrt(square.getFloat(0)), 0, 11))
          .isCloseTo(losses.get(best), within(1e-6));
    }
    assertThat(Jobs.alone(bench -> history(bench, 50, export, history)).step())
        .isEqualTo(results.get(0).step());
  }

  @Test
  void aStopThatOneWorkerAsksForEndsAllWithOneValidatedModel() {
    List<String> results =
        Jobs.run(
            2,
            bench -> {
              Model model = new Model(bench, 0);
              Trainer.Listener stops =
                  atStep(bench.rank == 1 ? 6 : -1, model.optimizer::requestStop);
              Trainer.Result result = model.validating().epochs(1000).listener(stops).fit();
              assertThat(result.figures().get("val_loss"))
                  .isCloseTo(loss(model.weight(), 0, 11), within(1e-6));
              return result.toString();
            });
    assertThat(results).containsOnly(results.get(0));
    assertThat(results.get(0)).matches("STOPPED_EARLY at step (6|7|8|9), .*");
  }

  @Test
  void aWorkerDiesInAValidationThatStaysExactAndRejoinsTheLoop() {
    String rendezvous = Together.freeAddress();
    List<String> results =
        Together.run(
            3,
            rank -> {
              if (rank == 0) {
                assertThatIOException()
                    .isThrownBy(() -> Jobs.elastic(0, 3, rendezvous).run(this::dieInValidation));
              }
              try (Worker worker = Jobs.elastic(rank, 3, rendezvous).join();
                  Jobs.Bench bench = new Jobs.Bench(worker)) {
                Model model = new Model(bench, 0);
                Trainer.Listener checks =
                    new Trainer.Listener() {
                      @Override
                      public void onEpoch(int epochs, Map<String, Double> figures) {
                        assertThat(figures.get("val_loss"))
                            .isCloseTo(loss(model.weight(), 0, 11), within(1e-6));
                        if (rank == 0 && model.epochs.size() == 3) {
                          model.optimizer.requestStop();
                        }
                      }
                    };
                Signature signature =
                    Signature.builder().input("x", model.x).output("y", model.errors).build();
                return model
                        .validating()
                        .epochs(1_000_000)
                        .checkpoints(directory)
                        .export(directory.resolve("model"), signature)
                        .listener(checks)
                        .fit()
                    + " "
                    + model.weight();
              }
            });
    assertThat(results).containsOnly(results.get(0));
    assertThat(directory.resolve("model/saved_model.pb")).exists();
  }

  @Test
  @Tag("slow")
  void sigtermToOneWorkerSavesAllAndExportsNothing() throws Exception {
    List<String> ends = new ArrayList<>();
    try (Fleet fleet =
        new Fleet(2, Map.of(), Endless.class, directory.toString()).await("training")) {
      fleet.get(1).signal("TERM");
      assertThat(fleet.get(1).exitCode()).isEqualTo(143);
      assertThat(fleet.get(0).succeeds())
          .contains("A signal has stopped rank 0", "Epoch 1:  loss ");
      for (int rank = 0; rank < 2; rank++) {
        ends.add(fleet.get(rank).output().replaceAll("(?s).*SIGNALLED at step (\\d+).*", "$1"));
      }
    }
    long restored =
        Jobs.alone(bench ->
                new Checkpoints(new Model(bench, 0).optimizer, directory).restore(bench.session()))
            .orElseThrow();
    assertThat(ends).containsOnly("" + restored);
    assertThat(directory.resolve("model")).doesNotExist();
  }

  static final class Endless {
    public static void main(String[] arguments) throws IOException {
      Worker.run(worker -> {
        try (Jobs.Bench bench = new Jobs.Bench(worker)) {
          Model model = new Model(bench, 0);
          Path directory = Path.of(arguments[0]);
          System.out.println(
              Trainer.of(model.optimizer, bench.session(), model.train, model.errors)
                  .data(IN_ORDER, model::feeds)
                  .validation(HELD_OUT, model::feeds)
                  .epochs(100_000)
                  .checkpoints(directory)
                  .export(
                      directory.resolve("model"), Signature.builder().output("w", model.w).build())
                  .listener(atStep(5, () -> System.out.println("training")))
                  .fit());
        }
      });
    }
  }

  @Test
  void choicesThatCannotWorkAreRefusedBeforeTheFirstStep() {
    Jobs.alone(bench -> {
      Model model = new Model(bench, 0);
      Operand<?> trains = bench.tf.withControlDependencies(model.train).identity(model.errors);
      Map.<String, ThrowingCallable>of(
              "needs epochs or steps", () -> model.trainer().fit(),
              "needs validation or a figure",
                  () -> model.trainer().epochs(1).earlyStopping(1).fit(),
              "needs checkpoints", () -> model.validating().epochs(1).restoreBest().fit(),
              "no figure 'accuracy' to monitor, only [loss, val_loss]",
                  () -> model.validating().epochs(1).monitorHighest("accuracy").fit(),
              "validation would train on its data",
                  () -> model.validating().epochs(1).metric("loss", trains).fit(),
              "needs a signature", () -> model.trainer().export(directory),
              "is not a training op",
                  () -> Trainer.of(model.optimizer, bench.session(), model.errors, model.errors))
          .forEach((message, call) -> assertThatThrownBy(call).hasMessageContaining(message));
      assertThat(model.optimizer.step(bench.session())).isZero();
      return assertThatIllegalStateException()
          .isThrownBy(() -> new Model(bench, Float.NaN).trainer().steps(5).fit())
          .withMessage("The loss of rank 0 is NaN at step 2");
    });
  }

  private float adam(int accumulated, long steps) {
    return Jobs.run(
            2,
            bench -> {
              Ops tf = bench.tf;
              Variable<TFloat32> w = bench.variable("w", 0);
              Placeholder<TFloat32> x = tf.placeholder(TFloat32.class);
              Operand<TFloat32> loss =
                  tf.math.mean(tf.math.square(tf.math.sub(w, x)), tf.constant(0));
              LocalAdam optimizer =
                  LocalAdam.builder(bench.graph)
                      .worker(bench.worker)
                      .strategy(Strategy.periodic(2))
                      .learningRate(0.1f)
                      .clipNorm(2)
                      .accumulate(accumulated)
                      .build();
              Op train = optimizer.minimize(loss);
              // All the examples of a step are alike, so that it does not matter who reads which.
              Trainer.Feeds<Operand<?>> feeds =
                  batch ->
                      Map.of(
                          x, TFloat32.vectorOf(Math.floorDiv(batch.indices()[0], 8) + bench.rank));
              Trainer.Result result =
                  Trainer.of(optimizer, bench.session(), train, loss)
                      .data(
                          Sampler.of(20, 4 / accumulated)
                              .withOrder(e -> IntStream.range(0, 20).toArray()),
                          feeds)
                      .steps(steps)
                      .checkpoints(directory.resolve("by " + accumulated))
                      .quiet()
                      .fit();
              assertThat(result.epochs()).isEqualTo(steps / 3);
              return bench.read(w)[0];
            })
        .get(1);
  }

  private void dieInValidation(Worker worker) throws IOException {
    try (Jobs.Bench bench = new Jobs.Bench(worker)) {
      Trainer.Feeds<Operand<?>> broken =
          batch -> {
            throw new IOException("unreadable");
          };
      new Model(bench, 0)
          .trainer()
          .validation(HELD_OUT, broken)
          .epochs(9)
          .checkpoints(directory)
          .fit();
    }
  }

  private List<Float> resumeWithNoise(int crashAt) {
    return Jobs.run(
        2,
        bench -> {
          Model model = new Model(bench, 1);
          Runnable crash =
              () -> {
                throw new IllegalStateException("out of disks");
              };
          model
              .validating()
              .epochs(3)
              .checkpoints(directory, 2)
              .listener(atStep(crashAt, crash))
              .fit();
          return model.weight();
        });
  }

  private Trainer.Result history(
      Jobs.Bench bench, int epochs, Path export, List<Map<String, Double>> history)
      throws IOException {
    Model model = new Model(bench, 0);
    Trainer<Operand<?>> trainer =
        model.validating().epochs(epochs).checkpoints(directory.resolve("saves"));
    Signature signature = Signature.builder().input("x", model.x).output("y", model.errors).build();
    Trainer.Result result = trainer.earlyStopping(3).restoreBest().export(export, signature).fit();
    if (bench.rank == 0) {
      history.addAll(model.epochs);
    }
    return result;
  }

  private static Trainer.Listener atStep(long wanted, Runnable action) {
    return new Trainer.Listener() {
      @Override
      public void onBatch(long step, Map<String, Double> figures) {
        if (step == wanted) {
          action.run();
        }
      }
    };
  }

  private static double loss(double w, int from, int to) {
    return IntStream.range(from, to)
        .mapToDouble(i -> Math.pow(w - i / 10.0, 2))
        .average()
        .orElseThrow();
  }
}

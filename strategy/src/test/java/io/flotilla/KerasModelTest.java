package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;
import static org.assertj.core.api.Assertions.within;
import static org.assertj.core.api.Assertions.withinPercentage;

import com.google.common.primitives.Doubles;
import com.google.common.primitives.Floats;
import io.flotilla.internal.storage.Storage;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.SavedModel;
import org.tensorflow.proto.SignatureDef;
import org.tensorflow.proto.TensorInfo;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/** The model is {@code w * x}, with a squared error and plain gradient descent. */
class KerasModelTest {
  private static final float RATE = 0.1f;
  private static final String MANIFEST =
      """
      {"format": 1, "variables": [
        {"op": "w", "role": "WEIGHT"}, {"op": "rate", "role": "SETTING"},
        {"op": "sum", "role": "METRIC"}, {"op": "seen", "role": "METRIC"}, {"op": null, "role": "FROZEN"}]}
      """;

  @TempDir static Path exported;

  @BeforeAll
  static void export() throws IOException {
    List<String> batch = List.of("x", "y");
    new PythonModel()
        .weight("w")
        .weight("rate")
        .weight("sum")
        .weight("seen")
        .signature(
            "serving_default",
            List.of("x"),
            f -> List.of(f.tf.math.mul(f.read("w"), f.argument(0))))
        .signature("train", batch, KerasModelTest::step)
        .signature("evaluate", batch, f -> List.of(meanLoss(f, errors(f), 0)))
        .signature("evaluate_more", batch, f -> List.of(meanLoss(f, errors(f), 1)))
        .write(exported);
    Path file = exported.resolve("saved_model.pb");
    SavedModel.Builder model = SavedModel.parseFrom(Files.readAllBytes(file)).toBuilder();
    Map.copyOf(model.getMetaGraphs(0).getSignatureDefMap())
        .forEach(
            (key, old) -> model.getMetaGraphsBuilder(0).putSignatureDef(key, asKeras(key, old)));
    Files.write(file, model.build().toByteArray());
    writeManifest(exported, MANIFEST);
  }

  @Test
  void twoWorkersTrainResumeAndSaveAsAPlainCalculationDoes(@TempDir Path directory)
      throws IOException {
    double start;
    try (Worker alone = Worker.builder().join();
        KerasModel model = KerasModel.builder(exported).worker(alone).load()) {
      start = weightOf(model);
    }
    double[] w = {start, start};
    List<List<Double>> expected = List.of(new ArrayList<>(), new ArrayList<>());
    for (int step = 1; step <= 6; step++) {
      for (int rank = 0; rank < 2; rank++) {
        double error = w[rank] - (rank + 2);
        expected.get(rank).add(error * error);
        w[rank] -= RATE * 2 * error;
      }
      w[1] = step == 1 ? w[0] : w[1];
      Arrays.fill(w, step % 2 == 0 ? 0 : 2, 2, (w[0] + w[1]) / 2);
    }

    List<List<Double>> first = trainUntil(3, directory);
    List<List<Double>> rest = trainUntil(6, directory);
    for (int rank = 0; rank < 2; rank++) {
      assertThat(Doubles.concat(Doubles.toArray(first.get(rank)), Doubles.toArray(rest.get(rank))))
          .containsExactly(Doubles.toArray(expected.get(rank)), within(1e-5));
    }
    try (Worker alone = Worker.builder().join();
        KerasModel saved = KerasModel.builder(directory.resolve("trained")).worker(alone).load()) {
      assertThat(weightOf(saved)).isCloseTo(w[0], within(1e-6));
    }
  }

  @Test
  void aModelIsLoadedFromAnObjectStoreAndSavedThere() throws IOException {
    Path bucket = new ObjectStore().path("/");
    Storage.copyTree(exported, bucket.resolve("original"), any -> true);
    try (Worker alone = Worker.builder().join();
        KerasModel model = KerasModel.builder(bucket.resolve("original")).worker(alone).load()) {
      double start = weightOf(model);
      model.train(batch(new float[] {1}, 2));
      model.save(bucket.resolve("trained"));
      try (KerasModel saved = KerasModel.builder(bucket.resolve("trained")).worker(alone).load()) {
        assertThat(weightOf(saved)).isCloseTo(start - RATE * 2 * (start - 2), within(1e-6));
      }
    }
    assertThatIllegalArgumentException()
        .isThrownBy(() -> KerasModel.load(Path.of("s3://bucket/model")))
        .withMessageContaining("is a URI");
  }

  @Test
  void evaluatingCountsEachExampleOnceAndTrainsNothing() {
    Jobs.alone(bench -> {
      try (KerasModel model = KerasModel.builder(exported).worker(bench.worker).load()) {
        double w = weightOf(model);
        Map<String, Tensor> one = batch(new float[] {1}, 0);
        Map<String, Tensor> two = batch(new float[] {2, 3}, 0, 0);
        assertThat(model.evaluate(List.of(one, two)).get("loss"))
            .isCloseTo(14 * w * w / 3, within(1e-5));
        assertThat(model.evaluate(one).get("loss")).isCloseTo(w * w, within(1e-6));
        assertThat(weightOf(model)).isEqualTo(w);
        return w;
      }
    });
  }

  @Test
  void aTrainerValidatesOverAllWorkersAndSavesTheModel(@TempDir Path directory) throws IOException {
    Trainer.Feeds<String> feeds =
        some -> {
          float[] x = Floats.toArray(Arrays.stream(some.indices()).mapToObj(i -> i / 4f).toList());
          return batch(x, new float[x.length]);
        };
    List<Trainer.Result> results =
        Jobs.run(
            3,
            bench -> {
              try (KerasModel model = KerasModel.builder(exported).worker(bench.worker).load()) {
                // Of three examples, the workers share two, and so one has none.
                return Trainer.of(model)
                    .data(Sampler.of(7, 2), feeds)
                    .validation(Sampler.of(3, 2), feeds)
                    .epochs(2)
                    .export(directory)
                    .quiet()
                    .fit();
              }
            });
    try (Worker alone = Worker.builder().join();
        KerasModel saved = KerasModel.builder(directory).worker(alone).load()) {
      double w = weightOf(saved);
      for (Trainer.Result result : results) {
        assertThat(result.figures().get("val_loss"))
            .isCloseTo(w * w * 5 / 48, withinPercentage(1e-3));
      }
    }
  }

  @Test
  void theUsersRolesComeBeforeTheManifests() {
    Map<String, Role> roles =
        Jobs.alone(bench -> {
          KerasModel.Builder builder = KerasModel.builder(exported).worker(bench.worker);
          try (KerasModel model = builder.role(Role.PRIVATE, "sum").load()) {
            assertThatIllegalArgumentException()
                .isThrownBy(() -> builder.role(Role.PRIVATE, "total").load())
                .withMessageContaining("has no variable 'total'");
            return model.trainable().roles();
          }
        });
    assertThat(roles)
        .isEqualTo(
            Map.of(
                "w", Role.WEIGHT, "rate", Role.SETTING, "sum", Role.PRIVATE, "seen", Role.METRIC));
  }

  @Test
  void aWrongBatchIsRefusedBeforeItsStep() {
    TFloat32 x = TFloat32.vectorOf(1, 2);
    TFloat32 none = TFloat32.tensorOf(Shape.of(0));
    Map<Map<String, Tensor>, String> mistakes =
        Map.of(
            Map.of("x", x), "'train' takes [x, y], but was given [x]",
            Map.of("x", x, "label", x), "'train' takes [x, y], but was given",
            Map.of("x", x, "y", TInt32.vectorOf(1, 2)),
                "'y' must be DT_FLOAT of shape [-1], but is DT_INT32",
            Map.of("x", x, "y", TFloat32.scalarOf(1)), "but is DT_FLOAT of shape []",
            Map.of("x", x, "y", TFloat32.vectorOf(1)), "but have {x=2, y=1}",
            Map.of("x", none, "y", none), "The batch is empty");
    long steps =
        Jobs.alone(bench -> {
          try (KerasModel model = KerasModel.builder(exported).worker(bench.worker).load()) {
            mistakes.forEach((batch, message) ->
                assertThatIllegalArgumentException()
                    .isThrownBy(() -> model.train(batch))
                    .withMessageContaining(message));
            assertThatIllegalArgumentException()
                .isThrownBy(() -> model.predict(Map.of("input", x)))
                .withMessageContaining("takes [x], but was given [input]");
            return model.trainable().step(model.session());
          }
        });
    assertThat(steps).isZero();
  }

  @Test
  void aDirectoryThatIsNoExportIsRefused(@TempDir Path directory) throws IOException {
    assertThatIOException()
        .isThrownBy(() -> KerasModel.load(directory.resolve("missing")))
        .withMessageContaining("no such directory");
    assertThatIllegalArgumentException()
        .isThrownBy(() -> KerasModel.load(directory))
        .withMessageContaining("not from flotilla_keras.export");
    Map<String, String> manifests =
        Map.of(
            "{\"format\": 2, \"variables\": 7}",
            "has format 2, and this Flotilla reads 1",
            "{\"format\": 1}",
            "lists no variables",
            "{\"format\": 1, \"vari",
            "is damaged",
            "",
            "it is empty",
            MANIFEST.replace("SETTING", "KNOB"),
            "there is no role KNOB");
    for (Map.Entry<String, String> manifest : manifests.entrySet()) {
      writeManifest(directory, manifest.getKey());
      assertThatIllegalArgumentException()
          .isThrownBy(() -> KerasModel.load(directory))
          .withMessageContaining(manifest.getValue());
    }
    writeManifest(directory, MANIFEST);
    try (Worker alone = Worker.builder().join()) {
      assertThatIOException()
          .isThrownBy(() -> KerasModel.builder(directory).worker(alone).load())
          .withMessageContaining("does not load");
    }
  }

  /** Returns each worker's losses. Worker r pulls the weight towards r + 2. */
  private static List<List<Double>> trainUntil(int last, Path directory) {
    return Jobs.run(
        2,
        bench -> {
          try (KerasModel model =
              KerasModel.builder(exported)
                  .worker(bench.worker)
                  .strategy(Strategy.periodic(2))
                  .load()) {
            Checkpoints checkpoints =
                new Checkpoints(model.trainable(), directory.resolve("checkpoints"));
            checkpoints.restore(model.session());
            List<Double> losses = new ArrayList<>();
            while (model.trainable().step(model.session()) < last) {
              losses.add(model.train(batch(new float[] {1}, bench.rank + 2)).get("loss"));
            }
            checkpoints.save(model.session());
            assertThat(model.save(directory.resolve("trained"))).isEqualTo(bench.rank == 0);
            return losses;
          }
        });
  }

  private static Map<String, Tensor> batch(float[] x, float... y) {
    return Map.of("x", TFloat32.vectorOf(x), "y", TFloat32.vectorOf(y));
  }

  private static double weightOf(KerasModel model) {
    try (Result result = model.predict(batch(new float[] {1}, 0))) {
      return ((TFloat32) result.get("output").orElseThrow()).getFloat(0);
    }
  }

  private static Operand<TFloat32> errors(PythonModel.Body f) {
    return f.tf.math.sub(f.tf.math.mul(f.read("w"), f.argument(0)), f.argument(1));
  }

  private static List<Operand<?>> step(PythonModel.Body f) {
    Ops tf = f.tf;
    Operand<TFloat32> errors = errors(f);
    Operand<TFloat32> half = tf.math.mean(tf.math.mul(errors, f.argument(0)), tf.constant(0));
    Op update = tf.assignSubVariableOp(f.handle("w"), tf.math.mul(half, tf.constant(2 * RATE)));
    return List.of(tf.withControlDependencies(update).identity(meanLoss(f, errors, 0)));
  }

  /** Adds a batch to the metric's counts, of which a share is kept. */
  private static Operand<TFloat32> meanLoss(
      PythonModel.Body f, Operand<TFloat32> errors, float kept) {
    return f.tf.math.div(
        count(f, "sum", f.tf.math.square(errors), kept),
        count(f, "seen", f.tf.onesLike(errors), kept));
  }

  private static Operand<TFloat32> count(
      PythonModel.Body f, String name, Operand<TFloat32> values, float kept) {
    Ops tf = f.tf;
    Operand<TFloat32> total =
        tf.math.add(tf.math.mul(f.read(name), tf.constant(kept)), tf.sum(values, tf.constant(0)));
    return tf.withControlDependencies(tf.assignVariableOp(f.handle(name), total)).identity(total);
  }

  /** Declares the inputs as vectors, and calls the output of a step its loss. */
  private static SignatureDef asKeras(String key, SignatureDef old) {
    SignatureDef.Builder signature = SignatureDef.newBuilder();
    old.getInputsMap()
        .forEach((name, input) -> {
          TensorInfo.Builder vector = input.toBuilder();
          vector.getTensorShapeBuilder().addDimBuilder().setSize(-1);
          signature.putInputs(name, vector.build());
        });
    String output = key.equals("serving_default") ? "output" : "loss";
    return signature.putOutputs(output, old.getOutputsOrThrow("output")).build();
  }

  private static void writeManifest(Path directory, String text) throws IOException {
    Files.writeString(
        Files.createDirectories(directory.resolve("assets.extra")).resolve("flotilla.json"), text);
  }
}

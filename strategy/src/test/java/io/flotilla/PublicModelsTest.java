package io.flotilla;

import static com.google.common.collect.Iterables.getOnlyElement;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.LongStream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.types.TFloat32;

/** Runs on models that Python has really written, if they are in the directory {@code -Dmodels}. */
@Tag("slow")
class PublicModelsTest {
  private static final Path MODELS = Path.of(System.getProperty("models", "../models"));

  @BeforeAll
  static void needsTheModels() {
    assumeTrue(Files.isDirectory(MODELS), "There is no " + MODELS);
  }

  @ParameterizedTest
  @ValueSource(strings = {"keras-dense", "keras-mlp"})
  void aKerasModelIsTrainedAndWrittenBack(String name, @TempDir Path copy) {
    Jobs.run(
        2,
        bench -> {
          try (Loaded model = withABatch(MODELS.resolve(name), bench.rank)) {
            String output = getOnlyElement(serving(model).getOutputs().values()).name;
            Operand<TFloat32> loss =
                model.tf.nn.l2Loss(
                    model.tf.math.sub(model.output(output), model.tf.constant(0.3f)));
            LocalMomentum optimizer = model.optimizer(bench.worker).learningRate(1e-3f).build();
            List<GradAndVar<?>> gradients = optimizer.computeGradients(loss);
            FiniteDifferences.check(model.session, model.feeds, loss, gradients);
            float before = FiniteDifferences.fetch(model.session, model.feeds, loss);
            model.steps(optimizer.applyGradients(gradients, "train"), 21);
            SavedModels.copyWithWeights(optimizer, model.session, MODELS.resolve(name), copy);
            assertThat(bench.worker.sum(FiniteDifferences.fetch(model.session, model.feeds, loss)))
                .isLessThan(bench.worker.sum(before));
            try (Loaded again = withABatch(copy, bench.rank)) {
              return assertThat(again.list(output)).isEqualTo(model.list(output));
            }
          }
        });
  }

  @Test
  void anLstmAndTheLayerAfterItAreTrained() {
    Jobs.alone(bench -> {
      try (Loaded model = withABatch(MODELS.resolve("keras-lstm"), 0)) {
        Operand<TFloat32> loss =
            model.tf.nn.l2Loss(
                model.output(getOnlyElement(serving(model).getOutputs().values()).name));
        List<GradAndVar<?>> gradients =
            model.optimizer(bench.worker).build().computeGradients(loss);
        FiniteDifferences.check(model.session, model.feeds, loss, gradients);
        return assertThat(gradients).hasSize(5);
      }
    });
  }

  @ParameterizedTest
  @CsvSource({
    "tf2-train, serve, train_x, train_y, StatefulPartitionedCall_1",
    "tf1-train, serve train, x, y, train"
  })
  void aModelsOwnStepReachesTheMeanOfTwoSlopes(
      String name, String tags, String x, String y, String step) {
    Jobs.run(
        2,
        bench -> {
          float slope = 1 + 2 * bench.rank;
          try (Loaded model =
              new Loaded(MODELS.resolve(name), tags.split(" ", -1))
                  .feed(x, TFloat32.vectorOf(-1, 0, 1))
                  .feed(y, TFloat32.vectorOf(-slope, 0, slope))) {
            LocalStep train =
                LocalStep.builder(model.graph, model.graph.operation(step))
                    .worker(bench.worker)
                    .build();
            model.steps(train, 400);
            return assertThat(model.list("w").get(0)).isCloseTo(2, within(0.1f));
          }
        });
  }

  private static Loaded withABatch(Path directory, int seed) {
    Loaded model = new Loaded(directory);
    Signature.TensorDescription input = getOnlyElement(serving(model).getInputs().values());
    return model.feedRandom(
        input.name, seed, LongStream.of(input.shape.asArray()).map(n -> n < 0 ? 2 : n).toArray());
  }

  private static Signature serving(Loaded model) {
    return model.bundle.function(Signature.DEFAULT_KEY).signature();
  }
}

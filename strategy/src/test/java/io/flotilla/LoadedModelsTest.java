package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Signature;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Fine-tunes a model like Keras's on several workers, and saves and exports it. */
class LoadedModelsTest {
  @TempDir Path directory;
  private Path original;

  @BeforeEach
  void writeTheModel() throws IOException {
    original =
        new PythonModel()
            .dense("base", 3, 50)
            .dense("top", 50, 2)
            .signature(
                "serve",
                List.of("x"),
                f -> List.of(f.dense("top", f.tf.math.sin(f.dense("base", f.argument(0))))))
            .write(directory.resolve("original"));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void theWholeModelIsTrainedAndWrittenBackIntoACopy(boolean adam) {
    Path copy = directory.resolve("copy");
    String log =
        Together.logged(() ->
            Jobs.run(
                2,
                bench -> {
                  try (Loaded model = load(original, bench.rank)) {
                    Operand<TFloat32> loss = model.tf.nn.l2Loss(model.output("serve"));
                    LocalOptimizer optimizer =
                        adam
                            ? LocalWrapper.builder(new Adam(model.graph, 0.1f))
                                .worker(bench.worker)
                                .build()
                            : model.optimizer(bench.worker).learningRate(0.001f).build();
                    float before = FiniteDifferences.fetch(model.session, model.feeds, loss);
                    model.steps(optimizer.minimize(loss), 9);
                    SavedModels.copyWithWeights(optimizer, model.session, original, copy);
                    bench.worker.barrier();
                    assertThat(FiniteDifferences.fetch(model.session, model.feeds, loss))
                        .isLessThan(before / 4);
                    try (Loaded again = load(copy, bench.rank)) {
                      assertThat(again.list("serve")).isEqualTo(model.list("serve"));
                    }
                    return 0;
                  }
                }));
    assertThat(log).contains("of which 4 are the loaded model's", "freezeMatching");
    assertThat(copy.resolve("saved_model.pb"))
        .hasSameBinaryContentAs(original.resolve("saved_model.pb"));
  }

  @Test
  void frozenVariablesAreNotSentAndKeepTheirBits() {
    Jobs.run(
        3,
        bench -> {
          try (Loaded model = load(original, bench.rank)) {
            List<Float> base = model.list("base/kernel");
            assertThatThrownBy(() -> model.optimizer(bench.worker).freezeMatching("base"))
                .hasMessageContaining("base/kernel");
            LocalMomentum optimizer =
                model.optimizer(bench.worker).freezeMatching("base/.*|top/kernel").build();
            model.steps(optimizer.minimize(model.tf.nn.l2Loss(model.output("serve"))), 2);
            // Two biases and their momentum are 16 bytes, which each worker sends to two others.
            assertThat(bench.worker.snapshot().bytesSent()).isBetween(1L, 32L);
            optimizer.synchronize(model.session);
            return assertThat(model.list("base/kernel")).isEqualTo(base);
          }
        });
  }

  @Test
  void aFrozenLayersOutputCanBeFedInPlaceOfItsInput() {
    Jobs.run(
        2,
        bench -> {
          Ops tf = bench.tf;
          Variable<TFloat32> frozen = bench.variable("frozen", 1, 1);
          Operand<TFloat32> features = tf.math.mul(tf.placeholder(TFloat32.class), frozen);
          Op train =
              bench
                  .optimizer(Strategy.periodic(1))
                  .freeze(frozen)
                  .build()
                  .minimize(bench.pull(tf.math.mul(features, bench.variable("head", 0, 0))));
          try (TFloat32 cached = TFloat32.vectorOf(1, bench.rank)) {
            bench.session().runner().feed(features, cached).addTarget(train).run().close();
          }
          return assertThat(bench.worker.snapshot().rounds()).isEqualTo(1);
        });
  }

  @Test
  void movingStatisticsAreUpdatedOnceInEachStepAndAveragedButNotTrained() throws IOException {
    Path normalized =
        new PythonModel()
            .weight("conv/kernel", 2, 2, 1, 3)
            .weight("norm/gamma", 3)
            .weight("norm/beta", 3)
            .notTrainable("norm/mean", 3)
            .notTrainable("norm/variance", 3)
            .signature(
                "serve",
                List.of("x"),
                f -> List.of(GradientsThroughCallsTest.normalizedConvolution(f, true)))
            .write(directory.resolve("normalized"));
    Jobs.run(
        2,
        bench -> {
          try (Loaded model = new Loaded(normalized).feedRandom("serve_x", bench.rank, 2, 4, 4, 1);
              Loaded alone = new Loaded(normalized).feedRandom("serve_x", bench.rank, 2, 4, 4, 1)) {
            LocalMomentum optimizer =
                model.optimizer(bench.worker).weightDecay(1).strategy(Strategy.periodic(1)).build();
            model.steps(optimizer.minimize(model.tf.nn.l2Loss(model.output("serve"))), 1);
            alone.steps(alone.output("serve"), 1);
            float expected = (float) bench.worker.mean(alone.list("norm/mean").get(0));
            return assertThat(model.list("norm/mean").get(0)).isEqualTo(expected);
          }
        });
  }

  @Test
  void aNewHeadIsInEveryExportAndSave() {
    Path exported = directory.resolve("exported");
    Path plain = directory.resolve("plain");
    String saved = directory.resolve("saved").toString();
    Jobs.run(
        2,
        bench -> {
          try (Loaded model = load(original, bench.rank)) {
            LocalMomentum optimizer = trainWithAHead(model, bench.worker, 3);
            Signature signature =
                Signature.builder()
                    .input("x", model.output("serve_x"))
                    .output("y", model.output("y"))
                    .build();
            assertThatThrownBy(
                    () -> SavedModels.copyWithWeights(optimizer, model.session, original, plain))
                .hasMessageContainingAll("[head]", "Use export");
            if (SavedModels.export(optimizer, model.session, exported, signature)) {
              model.session.save(saved);
              SavedModelBundle.exporter(plain.toString())
                  .withSession(model.session)
                  .withSignature(signature)
                  .export();
              SavedModels.repair(plain);
              for (Path each : List.of(exported, plain)) {
                try (Loaded again = load(each, 0)) {
                  assertThat(again.list("y")).isEqualTo(model.list("y"));
                }
              }
              try (Worker alone = Worker.builder().join();
                  Loaded again = load(original, 0)) {
                LocalMomentum resumed = trainWithAHead(again, alone, 0);
                again.session.restore(saved);
                assertThat(resumed.step(again.session)).isEqualTo(3);
                assertThat(again.list("y")).isEqualTo(model.list("y"));
              }
            }
            return 0;
          }
        });
  }

  @Test
  void theModelsOwnCheckpointStillRestores() {
    Jobs.alone(bench -> {
      try (Loaded model = load(original, 0)) {
        List<Float> before = model.list("serve");
        trainWithAHead(model, bench.worker, 3);
        assertThat(model.list("serve")).isNotEqualTo(before);
        model.session.restore(original.resolve("variables/variables").toString());
        return assertThat(model.list("serve")).isEqualTo(before);
      }
    });
  }

  private static LocalMomentum trainWithAHead(Loaded model, Worker worker, int steps) {
    Ops tf = model.tf;
    Variable<TFloat32> head = tf.withName("head").variable(tf.withInitScope().array(0.1f, 0.2f));
    Operand<TFloat32> y = tf.withName("y").math.mul(model.output("serve"), head);
    LocalMomentum optimizer = model.optimizer(worker).learningRate(1e-4f).build();
    model.steps(optimizer.minimize(tf.nn.l2Loss(y)), steps);
    return optimizer;
  }

  private static Loaded load(Path directory, int seed) {
    return new Loaded(directory).feedRandom("serve_x", seed, 4, 3);
  }
}

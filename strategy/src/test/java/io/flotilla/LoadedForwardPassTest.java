package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.internal.graph.OpFactory;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.RunOptions;
import org.tensorflow.proto.SavedModel;
import org.tensorflow.types.TFloat32;

/** A loaded model's session has already run, and so its own calls cannot be changed. */
class LoadedForwardPassTest {
  @TempDir Path directory;

  @Test
  void aStepComputesTheModelOnceAndItsOwnOutputIsFromBeforeTheUpdate() throws IOException {
    PythonModel model = new PythonModel().dense("a", 3, 2);
    model.signature(
        "serve",
        List.of("x"),
        f ->
            List.copyOf(
                f.call(g -> List.of(g.tf.math.sin(g.dense("a", g.argument(0)))), f.argument(0))));
    try (Worker worker = Worker.builder().join();
        Loaded loaded =
            new Loaded(withControlOutputs(model.write(directory))).feedRandom("serve_x", 3, 1, 3)) {
      Operand<TFloat32> loss = loaded.tf.nn.l2Loss(loaded.output("serve"));
      Op train = loaded.optimizer(worker).build().minimize(loss);
      loaded.steps(train, 1);
      RunOptions options = RunOptions.newBuilder().setOutputPartitionGraphs(true).build();
      try (Result result =
          fed(loaded).fetch(loss).addTarget(train).setOptions(options).runAndFetchMetadata()) {
        assertThat(
                result.getMetadata().orElseThrow().getPartitionGraphsList().stream()
                    .flatMap(part -> part.getNodeList().stream())
                    .map(NodeDef::getOp))
            .containsOnlyOnce("Sin")
            .doesNotContain("StatefulPartitionedCall");
      }
      for (int step = 0; step < 50; step++) {
        try (Result result = fed(loaded).fetch(loss).fetch("serve").addTarget(train).run()) {
          TFloat32 y = (TFloat32) result.get(1);
          assertThat(Math.pow(Math.hypot(y.getFloat(0, 0), y.getFloat(0, 1)), 2) / 2)
              .isCloseTo(((TFloat32) result.get(0)).getFloat(), within(1e-6));
        }
      }
    }
  }

  @Test
  void theLossAndWhatElseTakesTheOutputSeeTheNoiseOfTheGradient() throws IOException {
    try (Worker worker = Worker.builder().join();
        Loaded loaded = new Loaded(noisy()).feedRandom("serve_x", 3, 1)) {
      Ops tf = loaded.tf;
      Operand<TFloat32> loss = tf.sum(loaded.output("serve"), tf.constant(0));
      Operand<TFloat32> metric = tf.max(loaded.output("serve"), tf.constant(0));
      Operand<?> gradient =
          loaded.optimizer(worker).build().computeGradients(loss).get(0).getGradient();
      float weight = loaded.list("w").get(0);
      for (int step = 0; step < 10; step++) {
        try (Result result = fed(loaded).fetch(gradient).fetch(loss).fetch(metric).run()) {
          assertThat(((TFloat32) result.get(0)).getFloat() * weight)
              .isCloseTo(((TFloat32) result.get(1)).getFloat(), within(1e-6f))
              .isCloseTo(((TFloat32) result.get(2)).getFloat(), within(1e-6f));
        }
      }
      assertThat(loaded.list("serve")).isNotEqualTo(loaded.list("serve"));
    }
  }

  @Test
  void aLossThatIsTheOwnOutputOfANoisyCallIsRefused() throws IOException {
    try (Worker worker = Worker.builder().join();
        Loaded loaded = new Loaded(noisy())) {
      assertThatThrownBy(() -> loaded.optimizer(worker).build().minimize(loaded.output("serve")))
          .isInstanceOf(IllegalArgumentException.class)
          .hasMessageContainingAll("'serve'", "tf.identity(loss)");
    }
  }

  @Test
  void aLayerThatKerasHasFrozenStaysSoForASecondOptimizer() throws IOException {
    PythonModel model =
        new PythonModel()
            .notTrainable("base/kernel", 3, 3)
            .notTrainable("base/bias", 3)
            .dense("head", 3, 2);
    model.signature(
        "serve", List.of("x"), f -> List.of(f.dense("head", f.dense("base", f.argument(0)))));
    try (Worker worker = Worker.builder().join();
        Loaded loaded =
            new Loaded(withControlOutputs(model.write(directory))).feedRandom("serve_x", 3, 2, 3)) {
      Operand<TFloat32> loss = loaded.tf.nn.l2Loss(loaded.output("serve"));
      for (int optimizer = 0; optimizer < 2; optimizer++) {
        List<GradAndVar<?>> gradients = loaded.optimizer(worker).build().computeGradients(loss);
        assertThat(gradients)
            .map(pair -> pair.getVariable().op().name())
            .containsExactly("head/kernel", "head/bias");
        FiniteDifferences.check(loaded.session, loaded.feeds, loss, gradients);
      }
    }
  }

  @Test
  void aStateOfTheModelIsNoWeightForASecondOptimizer() throws IOException {
    PythonModel model = new PythonModel().weight("w").weight("state");
    model.signature(
        "serve",
        List.of("x"),
        f -> {
          Op written = f.tf.assignAddVariableOp(f.handle("state"), f.argument(0));
          Operand<TFloat32> state =
              f.tf
                  .withControlDependencies(written)
                  .readVariableOp(f.handle("state"), TFloat32.class);
          return List.of(f.tf.math.mul(f.read("w"), state));
        });
    try (Worker worker = Worker.builder().join();
        Loaded loaded = new Loaded(model.write(directory)).feed("serve_x", TFloat32.scalarOf(1))) {
      Operand<TFloat32> loss = loaded.tf.identity(loaded.output("serve"));
      assertThat(loaded.optimizer(worker).build().computeGradients(loss)).hasSize(1);
      Op train = loaded.optimizer(worker).build().minimize(loss);
      float before = loaded.list("state").get(0);
      loaded.steps(train, 5);
      assertThat(loaded.list("state").get(0)).isCloseTo(before + 5, within(1e-5f));
    }
  }

  private Path noisy() throws IOException {
    return new PythonModel()
        .weight("w")
        .signature(
            "serve",
            List.of("x"),
            f ->
                List.of(
                    f.tf.math.mul(
                        f.read("w"),
                        f.tf.random.randomUniform(f.tf.shape(f.argument(0)), TFloat32.class))))
        .write(directory);
  }

  private static Session.Runner fed(Loaded loaded) {
    Session.Runner runner = loaded.session.runner();
    loaded.feeds.forEach(runner::feed);
    return runner;
  }

  /** Python makes each read and each call a control output of its function. */
  private static Path withControlOutputs(Path model) throws IOException {
    Path file = model.resolve("saved_model.pb");
    SavedModel.Builder saved = SavedModel.parseFrom(Files.readAllBytes(file)).toBuilder();
    for (FunctionDef.Builder function :
        saved
            .getMetaGraphsBuilder(0)
            .getGraphDefBuilder()
            .getLibraryBuilder()
            .getFunctionBuilderList()) {
      for (NodeDef node : function.build().getNodeDefList()) {
        if (OpFactory.definition(node.getOp()).getIsStateful()) {
          function
              .putControlRet(node.getName(), node.getName())
              .getSignatureBuilder()
              .addControlOutput(node.getName());
        }
      }
    }
    Files.write(file, saved.build().toByteArray());
    return model;
  }
}

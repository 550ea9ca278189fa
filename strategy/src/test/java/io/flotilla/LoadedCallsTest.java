package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.GraphDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.RunOptions;
import org.tensorflow.proto.SavedModel;
import org.tensorflow.types.TFloat32;

/** What holds when the loss takes a call of a loaded model, whose session has already run. */
class LoadedCallsTest {
  @TempDir Path directory;

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void whatIsFedForItsOutputReachesEveryLossAndGradient(boolean optimized) throws IOException {
    ConfigProto.Builder config = ConfigProto.newBuilder();
    config.getGraphOptionsBuilder().getRewriteOptionsBuilder().setDisableMetaOptimizer(!optimized);
    try (SavedModelBundle model = load(linear(), config.build());
        TFloat32 x = column(2);
        TFloat32 fed = column(7)) {
      for (int losses = 0; losses < 2; losses++) {
        Operand<TFloat32> loss = lossOf(model);
        Operand<?> gradient = gradientOf(model.graph(), loss);
        Session.Runner runner = model.session().runner().feed("serve_x", x).feed("serve", fed);
        try (Result result = runner.fetch(loss).fetch(gradient).run()) {
          assertThat(((TFloat32) result.get(0)).getFloat()).isEqualTo(7 * 7 / 2f);
          assertThat(((TFloat32) result.get(1)).getFloat(0, 0)).isEqualTo(7 * 2);
        }
      }
    }
  }

  @Test
  void whatIsNotFedIsComputedOnce() throws IOException {
    RunOptions withGraphs = RunOptions.newBuilder().setOutputPartitionGraphs(true).build();
    try (SavedModelBundle model = load(linear(), ConfigProto.getDefaultInstance());
        TFloat32 x = column(2)) {
      Operand<TFloat32> loss = lossOf(model);
      Operand<?> gradient = gradientOf(model.graph(), loss);
      assertThat(Ancestors.producer(loss).input(0).op().type()).isEqualTo("Select");
      Session.Runner runner = model.session().runner().setOptions(withGraphs).feed("serve_x", x);
      try (Result result = runner.fetch(loss).fetch(gradient).runAndFetchMetadata()) {
        assertThat(result.getMetadata().orElseThrow().getPartitionGraphsList())
            .flatExtracting(GraphDef::getNodeList)
            .extracting(NodeDef::getOp)
            .doesNotContain("StatefulPartitionedCall", "Select")
            .filteredOn(type -> type.endsWith("MatMul"))
            .as("one product forwards, and one backwards")
            .hasSize(2);
      }
    }
  }

  @Test
  void aModelThatHidesWhatIsFrozenIsTrainedWithAWarningUnlessTheUserHasChosen() throws IOException {
    try (SavedModelBundle model =
        load(linear().asKeras3Layer(), ConfigProto.getDefaultInstance())) {
      Graph graph = model.graph();
      Operand<TFloat32> loss = lossOf(model);
      assertThat(Together.logged(() -> gradientOf(graph, loss)))
          .contains("does not say which", "kernel", "model.export", "freezeMatching");
      LocalMomentum freezing = LocalMomentum.builder(graph).freezeMatching("offset").build();
      LocalMomentum whole =
          LocalMomentum.builder(graph).role(Role.WEIGHT, graph.outputOrThrow("offset")).build();
      String logged =
          Together.logged(() -> {
            assertThat(freezing.computeGradients(loss))
                .extracting(pair -> pair.getVariable().op().name())
                .containsExactly("kernel");
            assertThat(whole.computeGradients(loss)).hasSize(2);
          });
      assertThat(logged).doesNotContain("does not say which");
    }
  }

  private static PythonModel linear() {
    return new PythonModel()
        .weight("kernel", 1, 1)
        .notTrainable("offset")
        .signature(
            "serve",
            List.of("x"),
            f ->
                List.of(
                    f.tf.math.add(
                        f.tf.linalg.matMul(f.argument(0), f.read("kernel")), f.read("offset"))));
  }

  private SavedModelBundle load(PythonModel model, ConfigProto config) throws IOException {
    Path file = model.write(directory).resolve("saved_model.pb");
    SavedModel.Builder saved = SavedModel.parseFrom(Files.readAllBytes(file)).toBuilder();
    saved
        .getMetaGraphsBuilder(0)
        .getGraphDefBuilder()
        .getLibraryBuilder()
        .getFunctionBuilderList()
        .forEach(LoadedCallsTest::awaitReads);
    Files.write(file, saved.build().toByteArray());
    return SavedModelBundle.loader(directory.toString())
        .withTags("serve")
        .withConfigProto(config)
        .load();
  }

  /** Python makes a function's reads its control outputs, which Java has no way to ask for. */
  private static void awaitReads(FunctionDef.Builder function) {
    for (NodeDef node : function.getNodeDefList()) {
      if (node.getOp().equals("ReadVariableOp")) {
        String name = "read" + function.getControlRetCount();
        function.putControlRet(name, node.getName()).getSignatureBuilder().addControlOutput(name);
      }
    }
  }

  private static Operand<TFloat32> lossOf(SavedModelBundle model) {
    return Ops.create(model.graph())
        .nn
        .l2Loss(model.graph().outputOrThrow("serve").expect(TFloat32.class));
  }

  private static Operand<?> gradientOf(Graph graph, Operand<?> loss) {
    return LocalMomentum.builder(graph).build().computeGradients(loss).get(0).getGradient();
  }

  private static TFloat32 column(float value) {
    return TFloat32.tensorOf(StdArrays.ndCopyOf(new float[][] {{value}}));
  }
}

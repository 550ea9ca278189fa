package io.flotilla;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.google.common.base.Splitter;
import io.flotilla.transport.testing.internal.Child;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Operand;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Signature;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.VarHandleOp;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

class SavedModelsTest {
  private static final String SERVER =
      """
      import org.tensorflow.*;
      import org.tensorflow.types.TFloat32;
      class Server {
        public static void main(String[] directories) {
          for (String directory : directories) {
            try (SavedModelBundle model = SavedModelBundle.load(directory, "serve")) {
              Result y = model.call(java.util.Map.of("x", TFloat32.vectorOf(2)));
              System.out.println(directory + " predicts " + ((TFloat32) y.get(0)).getFloat(0));
            } catch (RuntimeException e) {
              System.out.println(directory + " fails: " + e.getMessage());
            }
          }
        }
      }
      """;

  @Test
  void anExportIsOnDiskWhenItReturnsOnAnyRank(@TempDir Path directory) {
    List<Boolean> found =
        Jobs.run(
            3,
            bench -> {
              trainAndExport(bench, directory);
              return Files.exists(directory.resolve("saved_model.pb"));
            });
    assertThat(found).containsExactly(true, true, true);
  }

  @Test
  void everyRankHearsThatTheExportFailedAndTheJobGoesOn(@TempDir Path directory) throws Exception {
    Path underAFile = Files.createFile(directory.resolve("file")).resolve("model");
    List<Throwable> thrown =
        Jobs.run(
            2,
            bench -> {
              Throwable failure = catchThrowable(() -> trainAndExport(bench, underAFile));
              assertThat(bench.worker.sum(1)).isEqualTo(2);
              return failure;
            });
    assertThat(thrown.get(0)).isNotNull();
    assertThat(thrown.get(1))
        .isInstanceOf(IOException.class)
        .hasMessageStartingWith("Rank 0 could not write the model")
        .hasMessageContaining(underAFile.getParent().toString());
  }

  private static void trainAndExport(Jobs.Bench bench, Path directory) throws IOException {
    Operand<TFloat32> x = bench.variable("x", 0);
    Signature signature = Signature.builder().output("x", bench.tf.identity(x)).build();
    LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
    bench.steps(optimizer.minimize(bench.pull(x)), 3);
    SavedModels.export(optimizer, bench.session(), directory, signature);
  }

  @Test
  void theNextRankWritesIfTheLowestDiesInAnElasticJob(@TempDir Path directory) {
    List<Boolean> wrote =
        Jobs.run(
            2,
            builder -> builder.minWorkers(1),
            bench -> {
              Operand<TFloat32> x = bench.variable("x", 0);
              LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
              bench.steps(optimizer.minimize(bench.pull(x)), 3);
              if (bench.rank == 0) {
                optimizer.synchronize(bench.session());
                bench.worker.fail(new IllegalStateException("a full disk"));
                return false;
              }
              Signature signature = Signature.builder().output("x", bench.tf.identity(x)).build();
              return SavedModels.export(optimizer, bench.session(), directory, signature);
            });
    assertThat(wrote).containsExactly(false, true);
    assertThat(directory.resolve("saved_model.pb")).exists();
  }

  @Test
  void anExportAndARepairedExportPredictWithoutFlotilla(@TempDir Path directory) throws Exception {
    List<Path> models = Stream.of("exported", "plain", "repaired").map(directory::resolve).toList();
    List<Boolean> wrote =
        Jobs.run(
            2,
            bench -> {
              Ops tf = bench.tf;
              Variable<TFloat32> w = bench.variable("w", 0);
              VarHandleOp b = bench.resource("b", tf.withInitScope().array(0f));
              Operand<TFloat32> bias = tf.readVariableOp(b, TFloat32.class);
              Placeholder<TFloat32> x = tf.placeholder(TFloat32.class);
              Signature signature =
                  Signature.builder()
                      .input("x", x)
                      .output("y", tf.math.add(tf.math.mul(w, x), bias))
                      .build();
              LocalMomentum optimizer =
                  bench.optimizer(Strategy.periodic(8)).learningRate(0.5f).build();
              bench.steps(optimizer.minimize(bench.pull(w, bias)), 1);
              boolean writer =
                  SavedModels.export(optimizer, bench.session(), models.get(0), signature);
              SavedModelBundle.exporter(models.get(1 + bench.rank).toString())
                  .withSession(bench.session())
                  .withSignature(signature)
                  .export();
              return writer;
            });
    assertThat(wrote).containsExactly(true, false);
    assertThat(List.of(SavedModels.repair(models.get(2)), SavedModels.repair(models.get(2))))
        .containsExactly(true, false);
    String tensorFlowOnly =
        Splitter.on(File.pathSeparator)
            .splitToStream(System.getProperty("java.class.path"))
            .filter(jar -> jar.matches(".*(tensorflow-core|ndarray|javacpp|protobuf)[^/]*\\.jar"))
            .collect(joining(File.pathSeparator));
    Path server = Files.writeString(directory.resolve("Server.java"), SERVER);
    assertThat(
            Child.run(
                Child.java(),
                "-cp",
                tensorFlowOnly,
                server.toString(),
                "" + models.get(0),
                "" + models.get(1),
                "" + models.get(2)))
        .contains("exported predicts 2.25", "repaired predicts 2.25")
        .containsPattern("plain fails: .*FlotillaExchange");
  }
}

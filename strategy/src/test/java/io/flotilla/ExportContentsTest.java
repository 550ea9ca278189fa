package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import io.flotilla.internal.graph.Var;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.ConcreteFunction;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.HashTable;
import org.tensorflow.op.core.MutableHashTable;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.MetaGraphDef;
import org.tensorflow.proto.SavedModel;
import org.tensorflow.proto.SignatureDef;
import org.tensorflow.proto.TensorInfo;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;

/** What {@link SavedModels#export} keeps, and what it leaves out. */
class ExportContentsTest {
  private static final String INIT_OP = "__saved_model_init_op";

  @Test
  void everyOptimizerIsAveragedAndNoneLeavesItsSlots(@TempDir Path directory) {
    Jobs.run(
        2,
        bench -> {
          Variable<TFloat32> a = bench.variable("a", 0);
          Variable<TFloat32> b = bench.variable("b", 0);
          bench.tf.withName("in_no_signature").math.neg(bench.variable("c", 7));
          LocalWrapper adam =
              LocalWrapper.builder(new Adam(bench.graph)).worker(bench.worker).build();
          Op first = adam.minimize(bench.pull(a));
          Op second =
              bench
                  .optimizer(Strategy.periodic(8).withOuterMomentum(1f, 0f, false))
                  .learningRate(0.5f)
                  .build()
                  .minimize(bench.pull(b));
          bench.steps(first, 1);
          bench.steps(second, 1);
          return SavedModels.export(
              adam, bench.session(), directory, outputOf(bench.tf.math.add(a, b)));
        });
    try (Loaded model = new Loaded(directory)) {
      assertThat(model.list("b")).containsExactly((0.5f + 1f) / 2);
      assertThat(model.list("in_no_signature")).containsExactly(-7f);
      assertThat(Var.all(model.graph)).extracting(Var::name).containsExactly("a", "b", "c");
    }
  }

  @Test
  void aSlotStaysIfASignatureNeedsIt(@TempDir Path directory) {
    List<Float> trained =
        Jobs.alone(bench -> {
          Variable<TFloat32> w = bench.variable("w", 0);
          Adam adam = new Adam(bench.graph);
          LocalWrapper optimizer = LocalWrapper.builder(adam).worker(bench.worker).build();
          bench.steps(optimizer.minimize(bench.pull(w)), 1);
          Operand<?> slot =
              bench
                  .tf
                  .withName("moment")
                  .identity(adam.getSlot(w.asOutput(), Adam.FIRST_MOMENT).orElseThrow());
          SavedModels.export(optimizer, bench.session(), directory, outputOf(slot));
          return bench.list(slot);
        });
    try (Loaded model = new Loaded(directory)) {
      assertThat(model.list("moment")).isEqualTo(trained).doesNotContain(0f);
      assertThat(Var.all(model.graph)).hasSize(2);
    }
  }

  @Test
  void aTableIsExportedAsItIsNow(@TempDir Path directory) {
    Jobs.alone(bench -> {
      Ops tf = bench.tf;
      Operand<?> table =
          tf.mutableHashTable(TString.class, TInt64.class, MutableHashTable.sharedName("words"));
      Variable<TFloat32> w = bench.variable("w", 0);
      LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
      bench.steps(optimizer.minimize(bench.pull(w)), 1);
      bench.session().run(tf.lookupTableInsert(table, tf.constant("cat"), tf.constant(5L)));
      return SavedModels.export(
          optimizer, bench.session(), directory, outputOf(numberOfCat(tf, table)));
    });
    try (Loaded model = new Loaded(directory)) {
      assertThat(model.list("cat")).containsExactly(5f);
    }
  }

  @Test
  void aVocabularyFileIsCopied(@TempDir Path directory) throws IOException {
    exportTwiceWithVocabulary(directory, true);
    assertThat(directory.resolve("2/assets/words.txt")).hasContent("ant\nbee\ncat");
  }

  @Test
  void aVocabularyWhoseFileOnlyTheLoaderKnewIsStored(@TempDir Path directory) throws IOException {
    exportTwiceWithVocabulary(directory, false);
    assertThat(directory.resolve("2/assets")).doesNotExist();
  }

  @Test
  void signaturesThatCannotBeServedAreRefused(@TempDir Path directory) {
    Jobs.alone(bench -> {
      Variable<TFloat32> w = bench.variable("w", 0);
      LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
      bench.steps(optimizer.minimize(bench.pull(w)), 1);
      assertThatIllegalArgumentException()
          .isThrownBy(() ->
              SavedModels.export(optimizer, bench.session(), directory, outputOf(w), outputOf(w)))
          .withMessageContaining("Two signatures have the key 'serving_default'");
      try (Graph other = new Graph()) {
        Signature foreign = outputOf(Ops.create(other).withName("elsewhere").constant(1f));
        return assertThatIllegalArgumentException()
            .isThrownBy(() -> SavedModels.export(optimizer, bench.session(), directory, foreign))
            .withMessageContaining("'elsewhere:0', which is not in the session's graph");
      }
    });
    assertThat(directory).isEmptyDirectory();
  }

  /** Exports a model, and then that export. Each must work once its source has gone. */
  private static void exportTwiceWithVocabulary(Path directory, boolean pathInVariable)
      throws IOException {
    writeModelWithVocabulary(directory.resolve("0"), pathInVariable);
    for (int i = 1; i <= 2; i++) {
      Path source = directory.resolve("" + (i - 1));
      Path exported = directory.resolve("" + i);
      try (Worker alone = Worker.builder().join();
          Loaded model = new Loaded(source)) {
        Operand<TFloat32> head = model.tf.variable(model.tf.withInitScope().constant(1f));
        LocalMomentum optimizer = model.optimizer(alone).build();
        model.steps(optimizer.minimize(model.tf.math.mul(head, model.output("cat"))), 1);
        SavedModels.export(optimizer, model.session, exported, outputOf(model.output("cat")));
      }
      Files.move(source, directory.resolve("gone-" + i));
      try (Loaded model = new Loaded(exported)) {
        assertThat(model.list("cat")).containsExactly(2f);
      }
    }
  }

  /** TensorFlow 2 keeps an asset's path in a variable. TensorFlow 1 feeds it to the op itself. */
  private static void writeModelWithVocabulary(Path directory, boolean pathInVariable)
      throws IOException {
    Files.writeString(
        Files.createDirectories(directory.resolve("assets")).resolve("words.txt"),
        "ant\nbee\ncat\n");
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Operand<?> table = tf.hashTable(TString.class, TInt64.class, HashTable.sharedName("words"));
      numberOfCat(tf, table);
      Op fill;
      if (pathInVariable) {
        Var path = Var.declare(tf, "path", DataType.DT_STRING, Shape.scalar(), true);
        Op set = path.assign(tf, tf.withName("asset").placeholder(TString.class));
        fill = fillInACall(tf, table, path.read(tf.withControlDependencies(set)));
      } else {
        fill =
            tf.initializeTableFromTextFile(
                table, tf.withName("asset").constant("/old/words.txt"), -2L, -1L);
      }
      TensorInfo init =
          TensorInfo.newBuilder()
              .setName(tf.withControlDependencies(fill).noOp().op().name())
              .build();
      MetaGraphDef.Builder model = MetaGraphDef.newBuilder().setGraphDef(graph.toGraphDef());
      model.getMetaInfoDefBuilder().addTags("serve");
      model.putSignatureDef(INIT_OP, SignatureDef.newBuilder().putOutputs(INIT_OP, init).build());
      model
          .addAssetFileDefBuilder()
          .setFilename("words.txt")
          .getTensorInfoBuilder()
          .setName("asset:0");
      Files.write(
          directory.resolve("saved_model.pb"),
          SavedModel.newBuilder().addMetaGraphs(model).build().toByteArray());
    }
  }

  private static Op fillInACall(Ops tf, Operand<?> table, Operand<?> path) {
    try (ConcreteFunction fill =
        PythonModel.define(
            "fill",
            List.of(table, path),
            (inner, given) -> {
              Operand<TString> file = given.get(1).asOutput().expect(TString.class);
              Op filled = inner.initializeTableFromTextFile(given.get(0), file, -2L, -1L);
              return List.of(inner.withControlDependencies(filled).identity(file));
            })) {
      tf.scope().env().attachFunction(fill);
      return tf.statefulPartitionedCall(List.of(table, path), List.of(TString.class), fill);
    }
  }

  private static Operand<TFloat32> numberOfCat(Ops tf, Operand<?> table) {
    Operand<TInt64> number = tf.lookupTableFind(table, tf.constant("cat"), tf.constant(-1L));
    return tf.withName("cat").dtypes.cast(number, TFloat32.class);
  }

  private static Signature outputOf(Operand<?> output) {
    return Signature.builder().output("output", output).build();
  }
}

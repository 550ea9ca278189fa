package io.flotilla.internal.graph;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.Lists;
import com.google.common.collect.Maps;
import com.google.common.hash.Hashing;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.function.BiFunction;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.Output;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.SaverDef;
import org.tensorflow.types.TString;

/**
 * Ops that save and restore every variable of a graph, in TensorFlow's format and under their
 * names.
 *
 * <p>Unlike TensorFlow-Java's own saver they include resource variables.
 *
 * @param layout is a hash of the variables' names and of which are trained. It ends one more key.
 */
public record Saver(
    Operand<TString> filename, Op save, Op restore, List<Var> variables, String layout) {

  /** The key that marks a checkpoint as ours. */
  public static final String CONTENTS = ".flotilla";

  /** Its value. A release that reads it then fails if a variable is missing, and does not guess. */
  public static final String EVERYTHING = "*";

  /** The key of the names of the variables that were trained and averaged. Releases lacked it. */
  public static final String TRAINED = ".flotilla-trained";

  /** Adds the ops. Their restore needs every variable under its name. */
  public static Saver build(Graph graph, Ops tf) {
    return build(
        graph, tf, (filename, variables) -> assign(tf, filename, Maps.toMap(variables, Var::name)));
  }

  /** Adds the ops, under the names that TensorFlow-Java looks for in an imported graph. */
  static Saver build(
      Graph graph, Ops tf, BiFunction<Operand<TString>, List<Var>, List<Op>> restore) {
    List<Var> variables =
        Var.all(graph).stream().filter(SavedVariables.of(graph)::isSaved).toList();
    Operand<TString> filename = tf.withName("filename").placeholder(TString.class);
    VariableRegistry registry = VariableRegistry.of(graph);
    List<String> trained =
        variables.stream()
            .filter(v -> registry.isTrained(v) && !registry.isSlot(v) && !registry.isPrivate(v))
            .map(Var::name)
            .toList();
    List<String> keys = new ArrayList<>(Lists.transform(variables, Var::name));
    String layout = Hashing.murmur3_128().hashString(keys + "" + trained, UTF_8).toString();
    keys.addAll(List.of(CONTENTS, CONTENTS + "-layout-" + layout, TRAINED));
    List<Operand<?>> values = new ArrayList<>(Var.read(tf, variables).values());
    values.addAll(List.of(tf.constant(EVERYTHING), tf.constant(""), strings(tf, trained)));
    Op written = write(tf, filename, keys, values);
    return new Saver(
        filename,
        tf.withControlDependencies(written).withName("control_dependency").identity(filename),
        tf.withControlDependencies(restore.apply(filename, variables))
            .withName("restore_all")
            .noOp(),
        variables,
        layout);
  }

  /**
   * Returns whether a checkpoint has just these variables, with the same ones trained, and so needs
   * no plan. The key before the hash's shares none of it, so the index file holds it in one piece.
   */
  public boolean fits(Path prefix) throws IOException {
    return Files.readString(Path.of(prefix + ".index"), ISO_8859_1).contains(layout);
  }

  /** Returns the names by which a loader finds these ops. */
  public SaverDef toSaverDef() {
    return SaverDef.newBuilder()
        .setFilenameTensorName(filename.op().name() + ":0")
        .setSaveTensorName(save.op().name() + ":0")
        .setRestoreOpName(restore.op().name())
        .build();
  }

  /** Adds an op that writes tensors under keys. */
  public static Op write(
      Ops tf, Operand<TString> prefix, List<String> keys, List<Operand<?>> values) {
    return tf.train.save(
        prefix, strings(tf, keys), strings(tf, Collections.nCopies(keys.size(), "")), values);
  }

  /** Adds an op that reads tensors by key, also of types for which Java has no class. */
  public static List<Output<?>> read(
      Ops tf, Operand<TString> prefix, List<String> keys, List<DataType> types) {
    Operation restore =
        tf.scope()
            .opBuilder("RestoreV2", "Restore")
            .addInput(prefix.asOutput())
            .addInput(strings(tf, keys).asOutput())
            .addInput(strings(tf, Collections.nCopies(keys.size(), "")).asOutput())
            .setAttr("dtypes", types.toArray(DataType[]::new))
            .build();
    return List.of(restore.outputList(0, keys.size()));
  }

  /** Runs the save or the restore op. */
  public void run(Session session, Op op, Path prefix) {
    try (TString name = TString.scalarOf(prefix.toString())) {
      session.runner().feed(filename, name).addTarget(op).run().close();
    }
  }

  /** Adds the ops that set variables from the given keys. */
  public static List<Op> assign(Ops tf, Operand<TString> filename, Map<Var, String> keys) {
    List<Var> variables = List.copyOf(keys.keySet());
    if (variables.isEmpty()) {
      return List.of();
    }
    List<Output<?>> values =
        read(
            tf,
            filename,
            List.copyOf(keys.values()),
            variables.stream().map(Var::dataType).toList());
    return IntStream.range(0, values.size())
        .mapToObj(i -> variables.get(i).assign(tf, values.get(i)))
        .toList();
  }

  private static Operand<TString> strings(Ops tf, List<String> strings) {
    return new Names(tf).of(strings);
  }
}

package io.flotilla.internal.export;

import io.flotilla.internal.graph.Saver;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.Output;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.SaverDef;
import org.tensorflow.types.TString;

/**
 * Adds the saver of an export, which holds some variables and tables under their names. It builds
 * the tables' ops by hand, since a model may have types for which Java has no class.
 */
final class ExportSaver {
  private ExportSaver() {}

  /**
   * Adds the ops.
   *
   * @param sources each variable to restore, and the one whose value it gets
   */
  static SaverDef build(Ops tf, Map<Var, Var> sources, List<GraphOperation> tables) {
    Map<String, Output<?>> values = new LinkedHashMap<>();
    sources.values().forEach(v -> values.computeIfAbsent(v.name(), name -> v.read(tf).asOutput()));
    for (GraphOperation table : tables) {
      Operation contents =
          tf.scope()
              .opBuilder(opFor(table, "LookupTableExport"), "contents")
              .addInput(table.output(0))
              .setAttr("Tkeys", table.attributes().getAttrType("key_dtype"))
              .setAttr("Tvalues", table.attributes().getAttrType("value_dtype"))
              .build();
      values.put(table.name() + "-keys", contents.output(0));
      values.put(table.name() + "-values", contents.output(1));
    }
    // To Session.restore this says that the file is ours, and has none of the options' variables.
    values.put(Saver.CONTENTS, tf.constant("").asOutput());

    List<String> keys = List.copyOf(values.keySet());
    Operand<TString> filename = tf.withName("filename").placeholder(TString.class);
    Op written = Saver.write(tf, filename, keys, List.copyOf(values.values()));
    Op save = tf.withControlDependencies(written).withName("save").identity(filename);

    List<Output<?>> stored =
        Saver.read(tf, filename, keys, values.values().stream().map(Output::dataType).toList());
    List<Op> steps = new ArrayList<>();
    sources.forEach((variable, source) ->
        steps.add(variable.assign(tf, stored.get(keys.indexOf(source.name())))));
    for (GraphOperation table : tables) {
      int first = keys.indexOf(table.name() + "-keys");
      Operation fill =
          tf.scope()
              .opBuilder(opFor(table, "LookupTableImport"), "fill")
              .addInput(table.output(0))
              .addInput(stored.get(first))
              .addInput(stored.get(first + 1))
              .build();
      steps.add(() -> fill);
    }
    Op restore = tf.withControlDependencies(steps).withName("restore_all").noOp();
    return SaverDef.newBuilder()
        .setFilenameTensorName(filename.op().name() + ":0")
        .setSaveTensorName(save.op().name() + ":0")
        .setRestoreOpName(restore.op().name())
        .setVersion(SaverDef.CheckpointFormatVersion.V2)
        .build();
  }

  private static String opFor(GraphOperation table, String type) {
    return table.type().endsWith("V2") ? type + "V2" : type;
  }
}

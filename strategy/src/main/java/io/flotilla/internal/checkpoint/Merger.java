package io.flotilla.internal.checkpoint;

import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.graph.Saver;
import io.flotilla.internal.graph.Var;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TString;

/** Averages the parts of a checkpoint into one. */
final class Merger {
  private Merger() {}

  /**
   * Writes the mean of each floating-point variable, and the first part's value of every other.
   * Each is written under its name.
   *
   * @param keys has the key under which the parts hold each variable
   * @param partsOf gives the parts from which to take a variable
   */
  static void merge(Map<Var, String> keys, Function<Var, List<Path>> partsOf, Path target) {
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      List<Operand<?>> merged = new ArrayList<>();
      Ops inTurn = tf;
      for (Map.Entry<Var, String> entry : keys.entrySet()) {
        Var variable = entry.getKey();
        String key = entry.getValue();
        List<Path> parts = partsOf.apply(variable);
        Operand<?> value =
            read(inTurn, tf.constant(parts.get(0).toString()), key, variable.dataType());
        if (variable.isFloat() && parts.size() > 1) {
          Operand<TFloat64> sum = tf.dtypes.cast(value, TFloat64.class);
          for (Path part : parts.subList(1, parts.size())) {
            // The parts are read one at a time, so that memory does not grow with their number.
            Operand<?> term =
                read(
                    tf.withControlDependencies(sum),
                    tf.constant(part.toString()),
                    key,
                    variable.dataType());
            sum = tf.math.add(sum, tf.dtypes.cast(term, TFloat64.class));
          }
          value =
              tf.dtypes.cast(tf.math.div(sum, tf.constant((double) parts.size())), variable.type());
        }
        merged.add(value);
        inTurn = tf.withControlDependencies(value);
      }
      merged.add(tf.constant(Saver.EVERYTHING));
      List<String> names =
          Stream.concat(keys.keySet().stream().map(Var::name), Stream.of(Saver.CONTENTS)).toList();
      Op write = Saver.write(tf, tf.constant(target.toString()), names, merged);
      try (Session session = Graphs.sessionOnHost(graph)) {
        session.run(write);
      }
    }
  }

  private static Operand<?> read(Ops tf, Operand<TString> prefix, String key, DataType type) {
    return Saver.read(tf, prefix, List.of(key), List.of(type)).get(0);
  }
}

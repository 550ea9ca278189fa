package io.flotilla;

import com.google.common.collect.Lists;
import com.google.common.primitives.Doubles;
import io.flotilla.internal.graph.CheckpointIndex;
import io.flotilla.internal.graph.Saver;
import io.flotilla.internal.graph.Var;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Operands;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;
import org.tensorflow.types.family.TType;

/** Reads what one worker's part of a checkpoint holds, and what its session does. */
final class Stored {
  private Stored() {}

  /** Returns the keys, but for the header's and those that describe the checkpoint. */
  static List<String> keys(Path prefix) {
    try (Graph graph = new Graph();
        Session session = new Session(graph, Cheaply.UNOPTIMIZED)) {
      Ops tf = Ops.create(graph);
      Operand<TString> keys = new CheckpointIndex(tf, tf.constant(prefix.toString())).keys();
      try (Result result = session.runner().fetch(keys).run()) {
        return Stream.of(StdArrays.array1dCopyOf((TString) result.get(0), String.class))
            .filter(key -> !key.isEmpty() && !key.startsWith(Saver.CONTENTS))
            .toList();
      }
    }
  }

  /** Returns the values by their keys. The model's own variables must be floats. */
  static Map<String, List<Double>> in(Path prefix) {
    List<String> keys = keys(prefix);
    try (Graph graph = new Graph();
        Session session = new Session(graph, Cheaply.UNOPTIMIZED)) {
      Ops tf = Ops.create(graph);
      List<Class<? extends TType>> types = Lists.transform(keys, Stored::typeOf);
      return fetch(
          session,
          keys,
          Saver.read(
              tf,
              tf.constant(prefix.toString()),
              keys,
              types.stream().map(Operands::toDataType).toList()));
    }
  }

  /** Returns the values of the variables that a session would save. */
  static Map<String, List<Double>> in(Jobs.Bench bench) {
    List<Var> saved =
        Var.all(bench.graph).stream()
            .filter(v -> !v.name().endsWith("/started") && !v.name().endsWith("-copy"))
            .toList();
    return fetch(
        bench.session(),
        Lists.transform(saved, Var::name),
        saved.stream().map(v -> v.read(bench.tf)).toList());
  }

  private static Map<String, List<Double>> fetch(
      Session session, List<String> names, List<? extends Operand<?>> values) {
    Ops tf = Ops.create(session.graph());
    Session.Runner runner = session.runner();
    values.forEach(
        value -> runner.fetch(tf.reshape(tf.dtypes.cast(value, TFloat64.class), tf.array(-1))));
    Map<String, List<Double>> byName = new TreeMap<>();
    try (Result result = runner.run()) {
      for (int i = 0; i < names.size(); i++) {
        byName.put(names.get(i), Doubles.asList(StdArrays.array1dCopyOf((TFloat64) result.get(i))));
      }
    }
    return byName;
  }

  private static Class<? extends TType> typeOf(String key) {
    if (key.matches("flotilla/(untouched|not_under_way)_\\d+")) {
      return TBool.class;
    } else if (key.equals("flotilla/tuner")) {
      return TFloat64.class;
    }
    boolean isCounter =
        key.matches(
            "flotilla(_\\d+)?/(?!anchor(_\\d+)?$|outer_momentum|rounding_error|snapshot)\\w+");
    return isCounter ? TInt64.class : TFloat32.class;
  }
}

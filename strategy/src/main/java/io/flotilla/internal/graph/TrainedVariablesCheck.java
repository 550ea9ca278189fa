package io.flotilla.internal.graph;

import java.util.List;
import java.util.Optional;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;

/**
 * Looks for a NaN or an infinity in a graph's weights and slots. Other variables are left out,
 * because a mask or a best loss so far may be infinite on purpose.
 */
public final class TrainedVariablesCheck {
  private final List<Var> variables;
  private final List<Operand<TBool>> finite;

  /** Adds the ops. */
  public TrainedVariablesCheck(Graph graph, Ops tf) {
    VariableRegistry registry = VariableRegistry.of(graph);
    variables = Var.all(graph).stream().filter(v -> v.isFloat() && registry.isTrained(v)).toList();
    finite = variables.stream().map(variable -> isFinite(variable.beside(tf), variable)).toList();
  }

  /** Returns the name of the first variable that is not finite. */
  public Optional<String> firstNonFinite(Session session) {
    Session.Runner runner = session.runner();
    finite.forEach(runner::fetch);
    try (Result result = runner.run()) {
      return IntStream.range(0, variables.size())
          .filter(i -> !((TBool) result.get(i)).getBoolean())
          .mapToObj(i -> variables.get(i).name())
          .findFirst();
    }
  }

  private static Operand<TBool> isFinite(Ops tf, Var variable) {
    Operand<TBool> each =
        variable.dataType() == DataType.DT_DOUBLE
            ? tf.math.isFinite(tf.dtypes.cast(variable.read(tf), TFloat64.class))
            : tf.math.isFinite(tf.dtypes.cast(variable.read(tf), TFloat32.class));
    return tf.reduceAll(tf.reshape(each, tf.array(-1L)), tf.constant(0));
  }
}

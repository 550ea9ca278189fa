package io.flotilla.internal.loop;

import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat64;

/** Reads and writes some numeric variables of a session as one array. */
public final class Numbers {
  private final Session session;
  private final Operand<TFloat64> read;
  private final Operand<TFloat64> written;
  private final Op write;

  /** Adds the ops, for at least one variable. All must have known shapes. */
  public Numbers(Session session, List<Var> variables) {
    this.session = session;
    Ops tf = Graphs.newScope(session.graph(), "numbers");
    written = tf.placeholder(TFloat64.class);
    List<Operand<TFloat64>> parts = new ArrayList<>();
    List<Op> assignments = new ArrayList<>();
    long at = 0;
    for (Var variable : variables) {
      long length = variable.shape().size();
      parts.add(tf.reshape(tf.dtypes.cast(variable.read(tf), TFloat64.class), tf.array(-1)));
      Operand<TFloat64> part = tf.slice(written, tf.array(at), tf.array(length));
      assignments.add(
          variable.assign(
              tf,
              tf.dtypes.cast(
                  tf.reshape(part, tf.constant(variable.shape().asArray())), variable.type())));
      at += length;
    }
    read = parts.size() == 1 ? parts.get(0) : tf.concat(parts, tf.constant(0));
    write = tf.withControlDependencies(assignments).noOp();
  }

  /** Returns their values. */
  public double[] read() {
    try (Result result = session.runner().fetch(read).run()) {
      return StdArrays.array1dCopyOf((TFloat64) result.get(0));
    }
  }

  /** Replaces their values. */
  public void write(double[] values) {
    try (TFloat64 tensor = TFloat64.vectorOf(values)) {
      session.runner().feed(written, tensor).addTarget(write).run().close();
    }
  }
}

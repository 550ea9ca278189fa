package io.flotilla.internal.replica;

import io.flotilla.internal.data.Bookmark;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;

/**
 * Counts the steps of one optimizer, however many training ops it has. A step is a run of the
 * session in which any of them updates the model: each op sets the count to one more than it was at
 * the start of the run, so ops that run together count once.
 */
public final class StepCount {
  private final Var variable;
  private final Bookmark bookmark;
  private final Operand<TInt64> done;
  private final Operand<TInt64> next;

  /** The first op's own counter is the count in checkpoints that were made without this one. */
  StepCount(Ops tf, Var firstCounter) {
    Ops host = tf.withDevice(Exchange.HOST);
    variable = new OwnVariables(tf).counter("optimizer_step");
    done =
        host.math.maximum(
            variable.handle().expect(TInt64.class), firstCounter.handle().expect(TInt64.class));
    SavedVariables.of(variable.op().env()).mayBeMissing(List.of(variable));
    bookmark = new Bookmark(tf);
    next = host.math.add(done, host.constant(1L));
  }

  /** Returns the number of steps that a session has taken. */
  public long read(Session session) {
    try (Result result = session.runner().fetch(done).run()) {
      return ((TInt64) result.get(0)).getLong();
    }
  }

  /** Returns the variable that holds it. */
  public Var variable() {
    return variable;
  }

  /** Returns where the optimizer's job has got to in its examples. */
  public Bookmark bookmark() {
    return bookmark;
  }

  /** Returns the count at the start of a run. */
  Operand<TInt64> done() {
    return done;
  }

  /** Adds the op that counts this run, once the scope's control dependencies are met. */
  Op advance(Ops after) {
    return variable.assign(after, next);
  }
}

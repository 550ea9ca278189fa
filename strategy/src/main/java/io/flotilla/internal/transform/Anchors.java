package io.flotilla.internal.transform;

import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;

/** The value of each weight after the last round, which has the same bits on every worker. */
public final class Anchors {
  private final Ops tf;
  private final Ops host;
  private final OwnVariables own;
  private final List<Var> weights;

  /** It is 1 once the anchors are set. A checkpoint from a run without them restores it as 0. */
  private final Var isSet;

  Anchors(Ops tf, OwnVariables own, List<Var> weights) {
    this.tf = tf;
    this.own = own;
    this.weights = weights;
    host = tf.withDevice(Exchange.HOST);
    isSet = own.counter("anchored");
    weights.forEach(weight -> own.companion("anchor", weight));
  }

  /**
   * Returns the step count, or zero while there are no anchors. Workers must start from one state
   * to get equal anchors, just as they must at step zero.
   */
  public Operand<TInt64> stepIfSet(Operand<TInt64> stepsDone) {
    return host.math.mul(stepsDone, isSet.handle().expect(TInt64.class));
  }

  /** Returns an op that sets the anchors if {@link #stepIfSet} is zero. */
  public Op setAtStart(Operand<TInt64> stepIfSet) {
    Gate unset = new Gate(host, host.math.equal(stepIfSet, host.constant(0L)));
    return unset.close(set(unset.inside()));
  }

  /** Makes the weights the anchors, as they are once the scope's control dependencies are met. */
  public List<Op> set(Ops after) {
    List<Op> assigns = new ArrayList<>();
    weights.forEach(weight -> assigns.add(of(weight).assign(tf, weight.read(after))));
    assigns.add(isSet.assign(after, host.constant(1L)));
    return assigns;
  }

  Var of(Var weight) {
    return own.companion("anchor", weight);
  }
}

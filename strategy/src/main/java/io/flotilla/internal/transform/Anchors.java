package io.flotilla.internal.transform;

import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/** The value of each weight after the last round, which has the same bits on every worker. */
public final class Anchors {
  private final Ops tf;
  private final Ops host;
  private final OwnVariables own;
  private final List<Var> weights;

  /** It is 1 once the anchors are set. A checkpoint from a run without them restores it as 0. */
  private final Var isSet;

  private final Operand<TBool> areSetAnew;
  private final Op setAtStart;

  Anchors(Ops tf, OwnVariables own, List<Var> weights, Operand<TInt64> stepsDone) {
    this.tf = tf;
    this.own = own;
    this.weights = weights;
    host = tf.withDevice(Exchange.HOST);
    isSet = own.counter("anchored");
    weights.forEach(weight -> own.companion("anchor", weight));
    Operand<TInt64> zero = host.constant(0L);
    areSetAnew =
        host.math.equal(host.math.mul(stepsDone, isSet.handle().expect(TInt64.class)), zero);
    Gate gate = new Gate(host, areSetAnew);
    setAtStart = gate.close(set(gate.inside()));
  }

  /** Returns an op that makes the weights the anchors at step zero, or if there are none yet. */
  public Op setAtStart() {
    return setAtStart;
  }

  /** Returns whether {@link #setAtStart} sets them in this step. */
  public Operand<TBool> areSetAnew() {
    return areSetAnew;
  }

  /** Gives the anchors other values than those that {@link #setAtStart} has given them. */
  public List<Op> replaceAtStart(Function<Var, Operand<?>> valueOf) {
    Ops after = tf.withControlDependencies(setAtStart);
    return weights.stream().map(weight -> of(weight).assign(after, valueOf.apply(weight))).toList();
  }

  /** Makes the weights the anchors, as they are once the scope's control dependencies are met. */
  public List<Op> set(Ops after) {
    List<Op> assigns = new ArrayList<>();
    weights.forEach(weight -> assigns.add(of(weight).assign(tf, weight.read(after))));
    assigns.add(isSet.assign(after, host.constant(1L)));
    return assigns;
  }

  List<Var> all() {
    return weights.stream().map(this::of).toList();
  }

  Var of(Var weight) {
    return own.companion("anchor", weight);
  }
}

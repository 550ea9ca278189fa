package io.flotilla.internal.update;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Multimaps;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.family.TType;

/** The length of several tensors, taken together as one vector. */
public final class Norms {
  private Norms() {}

  /**
   * Returns its square on the host, given a tensor for each variable. Each device sends one sum.
   */
  public static Operand<TFloat64> squared(Ops tf, Map<Var, Operand<TType>> tensors) {
    List<Operand<TFloat64>> halves = new ArrayList<>();
    for (List<Var> ofDevice :
        Multimaps.asMap(Multimaps.index(tensors.keySet(), Placement::deviceOf)).values()) {
      Ops there = ofDevice.get(0).beside(tf);
      halves.add(
          there.math.addN(
              ofDevice.stream()
                  .map(variable -> requireNonNull(tensors.get(variable)))
                  .map(value -> there.nn.l2Loss(there.dtypes.cast(value, TFloat32.class)))
                  .<Operand<TFloat64>>map(half -> there.dtypes.cast(half, TFloat64.class))
                  .toList()));
    }
    Ops host = tf.withDevice(Exchange.HOST);
    return host.math.mul(host.math.addN(halves), host.constant(2.0));
  }
}

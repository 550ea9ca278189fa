package io.flotilla.internal.update;

import static com.google.common.collect.ImmutableMap.toImmutableMap;

import io.flotilla.ops.internal.Exchange;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;

/** Scales all gradients by one factor, so that their global norm is at most a limit. */
public record Clipping(float limit) {
  /** Returns the gradients after clipping. Within the limit the factor is exactly one. */
  public List<Gradient> apply(Ops tf, List<Gradient> gradients) {
    Ops host = tf.withDevice(Exchange.HOST);
    Operand<TFloat64> norm =
        host.math.sqrt(
            Norms.squared(
                tf,
                gradients.stream().collect(toImmutableMap(Gradient::variable, Gradient::values))));
    Operand<TFloat64> most = host.constant((double) limit);
    Operand<TFloat32> factor =
        host.dtypes.cast(host.math.div(most, host.math.maximum(norm, most)), TFloat32.class);
    return gradients.stream().map(gradient -> gradient.times(tf, factor)).toList();
  }
}

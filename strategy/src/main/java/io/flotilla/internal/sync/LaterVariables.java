package io.flotilla.internal.sync;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import com.google.common.collect.Maps;
import com.google.common.hash.Hashing;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Calls;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.Payload;
import java.util.List;
import java.util.Set;
import java.util.SortedMap;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;

/** Averages, after a {@link Barrier}, variables that were made after the training op. */
public final class LaterVariables {
  private record Arrival(boolean counts) {}

  private final Bridge bridge;
  private final String call;
  private final Op average;
  private Arrival own = new Arrival(false);

  /** Adds the op. */
  public LaterVariables(Ops tf, List<Var> variables, Bridge bridge) {
    this.bridge = bridge;
    String all =
        variables.stream().map(v -> v.name() + v.dataType() + v.shape()).collect(joining());
    call =
        "alsoAverage(%s,...#%s)"
            .formatted(variables.get(0).name(), Hashing.murmur3_32_fixed().hashString(all, UTF_8));
    TensorLayout.Builder layout = TensorLayout.replacing(VariableTensor.read(tf, variables));
    average =
        tf.withControlDependencies(
                bridge.exchange(tf, layout, this::exchange).assign(tf, variables))
            .noOp();
  }

  /** Leaves every worker with the average of those that counted at the barrier. */
  public void average(Session session, boolean counted) {
    own = new Arrival(counted);
    session.run(average);
  }

  private void exchange(Tensors tensors) {
    Payload values = tensors.payload(any -> true);
    bridge.communicate(() ->
        bridge.barrier(
            values,
            attempt -> {
              SortedMap<Integer, Arrival> said =
                  Calls.allGather(bridge.group(), attempt, call, own, Arrival.class);
              Set<Integer> terms = Maps.filterValues(said, Arrival::counts).keySet();
              attempt.allReduceMean(values, terms.isEmpty() ? said.keySet() : terms);
            }));
    bridge.declineNewcomers();
  }
}

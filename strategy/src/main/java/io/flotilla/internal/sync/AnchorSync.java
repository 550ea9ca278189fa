package io.flotilla.internal.sync;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.transform.Anchors;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Payload;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;

/**
 * Gives workers equal anchors when they go on from weights that have been trained without any: from
 * a checkpoint, or after another training op. Between rounds each has weights of its own, which it
 * keeps, so the anchors become the mean of those.
 */
final class AnchorSync {
  private AnchorSync() {}

  /** Adds the round, and returns what the update must wait for. */
  static Op add(
      Replica replica,
      Anchors anchors,
      Bridge bridge,
      Operand<TBool> continues,
      Operand<TBool> statesDiffer) {
    Ops host = replica.host();
    Operand<TBool> trained =
        host.math.logicalOr(continues, host.math.greater(replica.stepsDone(), host.constant(0L)));
    Operand<TBool> missing = host.math.logicalAnd(anchors.areSetAnew(), trained);
    Gate gate = new Gate(host, host.math.logicalAnd(missing, host.math.logicalNot(statesDiffer)));
    TensorLayout.Builder layout =
        TensorLayout.replacing(VariableTensor.read(gate.inside(), replica.state().weights()));
    ExchangeOp mean = bridge.exchange(replica.tf(), layout, tensors -> average(bridge, tensors));
    return gate.close(anchors.replaceAtStart(mean::result));
  }

  private static void average(Bridge bridge, Tensors tensors) {
    Payload weights = tensors.payload(any -> true);
    bridge.communicate(() ->
        bridge
            .communicator()
            .round(Communicator.NO_STEP, weights, attempt -> attempt.allReduceMean(weights)));
  }
}

package io.flotilla.internal.sync;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.replica.Replica;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Payload;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.stream.IntStream;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;

/**
 * Copies one worker's whole state at the end of a step: from the lowest rank to all, if they
 * started from different states, or from a donor to a newcomer.
 */
public final class StateTransfer {
  private static final TensorKey STEP = new TensorKey("step");
  private static final TensorKey ASSIGN_IDLE = new TensorKey("assign the idle variables");

  private final Bridge bridge;
  private final JobFingerprint job;
  private final BooleanSupplier isLastInGraph;

  /** The supplier tells whether no training op has been added to the graph after this one. */
  public StateTransfer(Bridge bridge, JobFingerprint job, BooleanSupplier isLastInGraph) {
    this.bridge = bridge;
    this.job = job;
    this.isLastInGraph = isLastInGraph;
  }

  /** Adds the transfer. The condition must wait for the update and for any round. */
  public Op add(Replica replica, Operand<TBool> condition) {
    Ops tf = replica.tf();
    Gate gate = new Gate(replica.host(), condition);
    TensorLayout layout =
        TensorLayout.replacing(VariableTensor.read(gate.inside(), replica.all()))
            .write(STEP, replica.counter().read(gate.inside()))
            .write(ASSIGN_IDLE, gate.open())
            .build();
    ExchangeOp copy = bridge.exchange(tf, layout, this::transfer);
    List<Op> effects = copy.assign(tf, replica.owned());
    effects.add(replica.counter().assign(tf, copy.result(STEP)));
    // An optimizer that is built later may be training the idle variables in this very run.
    Gate idle = new Gate(replica.host(), copy.flag(ASSIGN_IDLE));
    effects.add(idle.close(copy.assign(idle.inside(), replica.state().idle())));
    return gate.close(effects);
  }

  private void transfer(Tensors tensors) {
    Communicator communicator = bridge.communicator();
    Payload whole = tensors.payload(any -> true, STEP);
    bridge.communicate(
        () -> {
          if (bridge.group().isNewcomer()) {
            communicator.rejoin(job.hash(), whole);
          } else if (communicator.hasNewcomers()) {
            communicator.handOver(job.hash(), whole);
          } else {
            List<Integer> lowestFirst = IntStream.range(0, bridge.group().size()).boxed().toList();
            communicator.round(
                Communicator.NO_STEP,
                new Payload(),
                attempt -> attempt.broadcast(whole, lowestFirst));
          }
        });
    tensors.setBoolean(ASSIGN_IDLE, isLastInGraph.getAsBoolean());
  }
}

package io.flotilla.internal.sync;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.replica.Replica;
import io.flotilla.transport.internal.group.Communicator;
import java.util.List;
import java.util.function.BooleanSupplier;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;

/**
 * Copies one worker's whole state at the end of a step: from one worker to all, if they started
 * from different states, or from a donor to a newcomer.
 */
public final class StateTransfer {
  private static final TensorKey ASSIGN_INTEGERS = new TensorKey("assign the integers");
  private static final TensorKey ASSIGN_IDLE = new TensorKey("assign the idle variables");

  private final Bridge bridge;
  private final RunStart start;
  private final BooleanSupplier isLastInGraph;

  /** The supplier tells whether no training op has been added to the graph after this one. */
  public StateTransfer(Bridge bridge, RunStart start, BooleanSupplier isLastInGraph) {
    this.bridge = bridge;
    this.start = start;
    this.isLastInGraph = isLastInGraph;
  }

  /** Adds the transfer. The condition must wait for the update and for any round. */
  public Op add(Replica replica, Operand<TBool> condition) {
    Ops tf = replica.tf();
    Gate gate = new Gate(replica.host(), condition);
    TensorLayout.Builder layout =
        TensorLayout.replacing(WholeState.read(gate.inside(), replica))
            .write(WholeState.STEP, replica.counter().read(gate.inside()))
            .write(ASSIGN_IDLE, gate.open())
            .write(ASSIGN_INTEGERS, gate.open());
    ExchangeOp copy = bridge.exchange(tf, layout, tensors -> transfer(tensors, replica.state()));
    List<Op> effects = copy.assign(tf, replica.owned());
    effects.add(replica.counter().assign(tf, copy.result(WholeState.STEP)));
    // An optimizer that is built later may be training the idle variables in this very run.
    Gate idle = new Gate(replica.host(), copy.flag(ASSIGN_IDLE));
    effects.add(idle.close(copy.assign(idle.inside(), replica.state().idle())));
    // The sender's own counters may be ticking in this very run, so only a receiver assigns them.
    Gate integers = new Gate(replica.host(), copy.flag(ASSIGN_INTEGERS));
    effects.add(integers.close(copy.assign(integers.inside(), replica.state().integers())));
    return gate.close(effects);
  }

  private void transfer(Tensors tensors, ModelState state) {
    Communicator communicator = bridge.communicator();
    WholeState whole = new WholeState(tensors, state);
    tensors.setBoolean(ASSIGN_INTEGERS, false);
    bridge.communicate(
        () -> {
          if (bridge.stepsAlone()) {
            whole.payload().keepInput();
          } else if (bridge.group().isNewcomer()) {
            start.rejoin(whole);
            tensors.setBoolean(ASSIGN_INTEGERS, true);
          } else if (start.mustCopy()) {
            tensors.setBoolean(ASSIGN_INTEGERS, start.copyChosenState(whole));
          } else {
            communicator.handOver(start.fingerprint(), whole.payload());
          }
        });
    tensors.setBoolean(ASSIGN_IDLE, isLastInGraph.getAsBoolean());
  }
}

package io.flotilla.internal.sync;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import java.util.List;
import java.util.stream.Stream;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;

/**
 * Copies one worker's whole state at the end of a step: from one worker to all, if they started
 * from different states, or from a donor to a newcomer. Its op also serves a {@link Realignment}.
 */
public final class StateTransfer {
  private static final TensorKey ASSIGN_PROGRESS = new TensorKey("assign counters and settings");
  private static final TensorKey ASSIGN_IDLE = new TensorKey("assign the idle variables");
  private static final TensorKey ASSIGN_OTHERS = new TensorKey("assign the other ops' weights");

  private final Replica replica;
  private final Bridge bridge;
  private final RunStart start;
  private final GraphStart graph;
  private final List<Var> weightsOfOthers;

  /** Prepares the transfer of one training op's state. */
  public StateTransfer(Replica replica, Bridge bridge, RunStart start, GraphStart graph) {
    this.replica = replica;
    this.bridge = bridge;
    this.start = start;
    this.graph = graph;
    weightsOfOthers = graph.weightsOfOthers(replica);
  }

  /** Returns all the variables that it copies. */
  public List<Var> variables() {
    return Stream.of(replica.owned(), replica.state().idle(), weightsOfOthers, progress())
        .flatMap(List::stream)
        .toList();
  }

  /** Adds the transfer. The condition must wait for the update and for any round. */
  public Op add(Operand<TBool> condition) {
    Ops tf = replica.tf();
    Gate gate = new Gate(replica.host(), condition);
    TensorLayout.Builder layout =
        TensorLayout.replacing(VariableTensor.read(gate.inside(), variables()))
            .write(WholeState.STEP, replica.counter().read(gate.inside()))
            .write(ASSIGN_IDLE, gate.open())
            .write(ASSIGN_OTHERS, gate.open())
            .write(ASSIGN_PROGRESS, gate.open());
    ExchangeOp copy = bridge.exchange(tf, layout, this::transfer);
    List<Op> effects = copy.assign(tf, replica.owned());
    effects.add(replica.counter().assign(tf, copy.result(WholeState.STEP)));
    // Another op may be training these in this very run.
    effects.addAll(assignIf(copy, ASSIGN_IDLE, replica.state().idle()));
    effects.addAll(assignIf(copy, ASSIGN_OTHERS, weightsOfOthers));
    // The sender's own counters may be ticking in this very run, so only a receiver assigns them.
    effects.addAll(assignIf(copy, ASSIGN_PROGRESS, progress()));
    return gate.close(effects);
  }

  /** These are each worker's own, unless it takes over a run that has been going on without it. */
  private List<Var> progress() {
    return Stream.concat(replica.state().settings().stream(), replica.state().integers().stream())
        .toList();
  }

  private List<Op> assignIf(ExchangeOp copy, TensorKey flag, List<Var> variables) {
    if (variables.isEmpty()) {
      return List.of();
    }
    Gate gate = new Gate(replica.host(), copy.flag(flag));
    return List.of(gate.close(copy.assign(gate.inside(), variables)));
  }

  private void transfer(Tensors tensors) {
    WholeState whole = new WholeState(tensors, replica.state());
    tensors.setBoolean(ASSIGN_IDLE, graph.isLast(replica));
    tensors.setBoolean(ASSIGN_OTHERS, false);
    tensors.setBoolean(ASSIGN_PROGRESS, false);
    bridge.communicate(() -> {
      if (bridge.stepsAlone()) {
        whole.payload().keepInput();
      } else if (bridge.group().isNewcomer()) {
        start.rejoin(whole);
        tensors.setBoolean(ASSIGN_PROGRESS, true);
      } else if (start.mustCopy()) {
        copyAtStart(tensors, whole);
      } else if (bridge.alignment().isLost()) {
        tensors.setBoolean(ASSIGN_IDLE, false);
        Realignment.run(bridge, replica, tensors);
        start.setStepWhenEqual(whole.receivedStep());
      } else {
        bridge.communicator().handOver(start.fingerprint(), whole.payload());
      }
    });
  }

  private void copyAtStart(Tensors tensors, WholeState whole) {
    tensors.setBoolean(ASSIGN_PROGRESS, start.copyChosenState(whole));
    boolean alone = graph.isAlone(replica);
    if (alone || graph.isLast(replica)) {
      graph.markAsEqual(replica.state().idle());
    }
    if (alone) {
      graph.markAsEqual(weightsOfOthers);
      tensors.setBoolean(ASSIGN_IDLE, !start.isSource());
      tensors.setBoolean(ASSIGN_OTHERS, !start.isSource());
    }
  }
}

package io.flotilla.internal.sync;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.transport.internal.group.Loggers;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.tensorflow.Operand;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBool;

/**
 * Checks, before a session's first update, that all workers run the same job and start from the
 * same state. If their states differ, a {@link StateTransfer} makes them equal after the update.
 */
public final class InitialSync {
  private static final Logger log = Loggers.of(InitialSync.class);
  private static final TensorKey STEP = new TensorKey("step");
  private static final TensorKey STARTED = new TensorKey("started");
  private static final TensorKey STATES_DIFFER = new TensorKey("states differ");
  private static final TensorKey CONTINUES = new TensorKey("continues");

  private final Replica replica;
  private final Bridge bridge;
  private final RunStart start;
  private final GraphStart graph;
  private final List<Var> weightsOfOthers;
  private final BatchFingerprint batch;
  private final Var started;
  private final Operand<TBool> statesDiffer;

  /** Adds the comparison, and has the update wait for it. */
  public InitialSync(Replica replica, Bridge bridge, RunStart start, GraphStart graph) {
    this.replica = replica;
    this.bridge = bridge;
    this.start = start;
    this.graph = graph;
    graph.add(replica);
    weightsOfOthers = graph.weightsOfOthers(replica);
    ModelState state = replica.state();
    Ops host = replica.host();
    // It has no initializer, because Session.restore would skip that, and it is never saved.
    started =
        Var.declare(
            host, host.scope().makeOpName("started"), DataType.DT_BOOL, Shape.scalar(), true);
    Operand<TBool> hasStarted = host.varIsInitializedOp(started.handle());
    Gate firstStep =
        new Gate(
            host,
            host.math.logicalOr(
                host.math.logicalNot(hasStarted),
                host.math.equal(replica.stepsDone(), host.constant(0L))));
    List<Var> compared =
        Stream.of(state.weights(), state.slots(), state.idle(), weightsOfOthers)
            .flatMap(List::stream)
            .toList();
    batch = new BatchFingerprint(replica.batch());
    TensorLayout.Builder layout =
        TensorLayout.reading(VariableTensor.read(firstStep.inside(), compared))
            .read(STEP, replica.stepsDone())
            .read(STARTED, hasStarted)
            .write(STATES_DIFFER, firstStep.open())
            .write(CONTINUES, firstStep.open());
    graph.addTo(layout, firstStep.inside());
    batch.addTo(layout, firstStep.inside());
    ExchangeOp comparison = bridge.exchange(replica.tf(), layout, this::compare);
    Operand<TBool> differ = comparison.flag(STATES_DIFFER);
    statesDiffer =
        firstStep.close(
            List.of(started.assign(host.withControlDependencies(differ), firstStep.open())),
            differ);
    replica.awaitComparison(statesDiffer);
    replica
        .anchors()
        .filter(anchors -> !state.weights().isEmpty())
        .ifPresent(anchors -> {
          Operand<TBool> continues = firstStep.close(List.of(), comparison.flag(CONTINUES));
          replica.await(AnchorSync.add(replica, anchors, bridge, continues, statesDiffer));
        });
  }

  /** Returns whether this is the first step, and the workers must take one state after it. */
  public Operand<TBool> statesDiffer() {
    return statesDiffer;
  }

  /** Returns a variable that is initialised once this session has compared its state. */
  public Var started() {
    return started;
  }

  private void compare(Tensors tensors) {
    ModelState state = replica.state();
    List<Var> late = state.idleButUpdatedSince();
    if (!late.isEmpty()) {
      log.warn(
          "The ops that update {} were built after the optimizer's, so only synchronize averages"
              + " them. Build those ops first to have them averaged in every round.",
          late.stream().map(Var::name).toList());
    }
    bridge.mistakes().onTraining();
    start.track(tensors.getBoolean(STARTED), true);
    boolean continues = graph.enter(replica, tensors);
    tensors.setBoolean(CONTINUES, continues);
    if (bridge.group().isNewcomer()) {
      tensors.setBoolean(STATES_DIFFER, true);
      return;
    }
    // A model's own step, or an update that we cannot order, may be changing these now.
    Set<Var> skipped = new HashSet<>(graph.othersWait(replica) ? List.of() : weightsOfOthers);
    if (!late.isEmpty() || !(graph.isLast(replica) || graph.othersWait(replica))) {
      skipped.addAll(state.idle());
    }
    long step = tensors.getLong(STEP);
    start.setStepWhenEqual(step);
    RunStart.State own =
        step > 0
            ? RunStart.State.restored(step)
            : new RunStart.State(
                continues ? RunStart.Origin.TRAINED : RunStart.Origin.FRESH,
                0,
                graph.digest(tensors, variable -> !skipped.contains(variable)));
    bridge.communicate(
        () -> tensors.setBoolean(STATES_DIFFER, start.agree(own, batch.read(tensors))));
    graph.markAsEqual(replica.owned());
    if (!start.mustCopy()) {
      graph.markAsEqual(state.idle());
      graph.markAsEqual(weightsOfOthers);
    }
  }
}

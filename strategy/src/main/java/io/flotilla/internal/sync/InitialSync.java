package io.flotilla.internal.sync;

import com.google.common.collect.ImmutableList;
import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.transport.internal.group.Loggers;
import java.util.List;
import java.util.Set;
import java.util.function.BooleanSupplier;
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

  private final Bridge bridge;
  private final RunStart start;
  private final ModelState state;
  private final BooleanSupplier isLastInGraph;
  private final BatchFingerprint batch;
  private final Var started;
  private final Operand<TBool> statesDiffer;

  /**
   * Adds the comparison.
   *
   * @param isLastInGraph tells whether no training op has been added to the graph after this one
   */
  public InitialSync(
      Replica replica, Bridge bridge, RunStart start, BooleanSupplier isLastInGraph) {
    this.bridge = bridge;
    this.start = start;
    this.isLastInGraph = isLastInGraph;
    state = replica.state();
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
        ImmutableList.<Var>builder()
            .addAll(state.weights())
            .addAll(state.slots())
            .addAll(state.idle())
            .build();
    batch = new BatchFingerprint(replica.batch());
    TensorLayout.Builder layout =
        TensorLayout.reading(VariableTensor.read(firstStep.inside(), compared))
            .read(STEP, replica.stepsDone())
            .read(STARTED, hasStarted)
            .write(STATES_DIFFER, firstStep.open());
    batch.addTo(layout, firstStep.inside());
    Operand<TBool> differ =
        bridge.exchange(replica.tf(), layout, this::compare).flag(STATES_DIFFER);
    statesDiffer =
        firstStep.close(
            List.of(started.assign(host.withControlDependencies(differ), firstStep.open())),
            differ);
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
    List<Var> late = state.idleButUpdatedSince();
    if (!late.isEmpty()) {
      log.warn(
          "The ops that update {} were built after the optimizer's, so only synchronize averages"
              + " them. Build those ops first to have them averaged in every round.",
          late.stream().map(Var::name).toList());
    }
    bridge.mistakes().onTraining();
    start.track(tensors.getBoolean(STARTED), true);
    if (bridge.group().isNewcomer()) {
      tensors.setBoolean(STATES_DIFFER, true);
      return;
    }
    // Another optimizer, or an update that we cannot order, may be changing the idle ones now.
    Set<Var> skipped =
        isLastInGraph.getAsBoolean() && late.isEmpty() ? Set.of() : Set.copyOf(state.idle());
    long step = tensors.getLong(STEP);
    start.setStepWhenEqual(step);
    String own = step > 0 ? RunStart.restored(step) : digest(tensors, skipped);
    bridge.communicate(
        () -> tensors.setBoolean(STATES_DIFFER, start.agree(own, batch.read(tensors))));
  }

  private static String digest(Tensors tensors, Set<Var> skipped) {
    Hasher digest = Hashing.murmur3_128().newHasher();
    tensors
        .state(variable -> !skipped.contains(variable))
        .forEach(tensor -> tensor.input().forEach(digest::putBytes));
    return digest.hash().toString();
  }
}

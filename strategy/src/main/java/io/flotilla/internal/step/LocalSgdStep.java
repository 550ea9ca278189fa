package io.flotilla.internal.step;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RowAgreement;
import io.flotilla.internal.replica.StepCount;
import io.flotilla.internal.sync.Barrier;
import io.flotilla.internal.sync.GraphStart;
import io.flotilla.internal.sync.InitialSync;
import io.flotilla.internal.sync.JobFingerprint;
import io.flotilla.internal.sync.LaterVariables;
import io.flotilla.internal.sync.RunStart;
import io.flotilla.internal.sync.StateTransfer;
import io.flotilla.internal.update.Accumulation;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.types.TBool;

/**
 * The graph around one local update, which makes it a step of distributed training:
 *
 * <pre>
 * in a session's first step, compare the workers' states
 * take a step of the algorithm: update locally, and have a round if one is due
 * if the states differed, or a newcomer waits, copy one worker's state
 * </pre>
 *
 * <p>Each condition is a branch of the graph, so a step between rounds never leaves TensorFlow.
 */
final class LocalSgdStep implements TrainingOp {
  final Replica replica;
  final Bridge bridge;
  final GraphStart graphStart;
  private final Op op;
  private final Barrier barrier;
  private final List<LaterVariables> later = new CopyOnWriteArrayList<>();

  /** Adds the ops, given the training ops that the graph has already. */
  LocalSgdStep(Blueprint blueprint, Bridge bridge, List<LocalSgdStep> earlier) {
    this.bridge = bridge;
    StrategyOptions options = blueprint.options();
    String name = blueprint.name();
    replica =
        blueprint.replica(
            options,
            RowAgreement.over(bridge),
            earlier.stream().map(step -> step.replica).toList());
    graphStart = earlier.isEmpty() ? new GraphStart(blueprint.tf()) : earlier.get(0).graphStart;
    bridge.mistakes().setEveryStepLeavesOneModel(options.leavesOneModelAfterEveryStep());
    JobFingerprint job =
        new JobFingerprint(bridge.group(), name, blueprint.strategy(), replica::state);
    RunStart start = new RunStart(bridge, job, () -> bridge.countRun(name));

    InitialSync comparison = new InitialSync(replica, bridge, start, graphStart);
    Operand<TBool> newcomersWait = options.algorithm().addStep(replica, options.schedule(), bridge);
    StateTransfer transfer = new StateTransfer(replica, bridge, start, graphStart);
    op = transfer.add(replica.host().math.logicalOr(comparison.statesDiffer(), newcomersWait));

    barrier = new Barrier(replica, transfer.variables(), bridge, job, start, comparison.started());
    replica.registerVariables();
  }

  @Override
  public Op op() {
    return op;
  }

  @Override
  public StepCount count() {
    return replica.optimizerSteps();
  }

  @Override
  public void alsoAverage(List<Var> variables) {
    later.add(new LaterVariables(replica.tf(), variables, bridge));
  }

  @Override
  public void onSaved() {
    bridge.mistakes().onModelKept();
  }

  @Override
  public Collection<String> allGather(String text) {
    return bridge.allGather(text).values();
  }

  /** Leaves every worker with the exact average. */
  void synchronize(Session session, Barrier.Entry entry) {
    Optional<Accumulation> accumulation = replica.accumulation();
    boolean enters = entry == Barrier.Entry.ENTERED || bridge.group().isNewcomer();
    boolean wasAtStart = accumulation.isPresent() && count().read(session) == 0;
    boolean counted = barrier.await(session, entry);
    if (enters || (wasAtStart && count().read(session) > 0)) {
      // Its gradients are those of an untrained or an old model, which has just been replaced.
      accumulation.ifPresent(runs -> runs.discard(session));
    }
    later.forEach(variables -> variables.average(session, counted));
  }
}

package io.flotilla.internal.step;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RowAgreement;
import io.flotilla.internal.sync.AnchorSync;
import io.flotilla.internal.sync.Barrier;
import io.flotilla.internal.sync.InitialSync;
import io.flotilla.internal.sync.JobFingerprint;
import io.flotilla.internal.sync.LaterVariables;
import io.flotilla.internal.sync.RunStart;
import io.flotilla.internal.sync.StateTransfer;
import io.flotilla.internal.transform.RoundScope;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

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
public final class LocalSgdStep {
  private final Ops tf;
  private final List<LaterVariables> later = new CopyOnWriteArrayList<>();
  private final Op op;
  private final Operand<TInt64> stepsDone;
  private final @Nullable Bridge bridge;
  private final @Nullable Barrier barrier;

  private LocalSgdStep(Replica replica, Op op, @Nullable Bridge bridge, @Nullable Barrier barrier) {
    this.op = op;
    this.bridge = bridge;
    this.barrier = barrier;
    tf = replica.tf();
    stepsDone = replica.counter().handle().expect(TInt64.class);
    // A checkpoint of a stock optimizer lacks the first, and one with other options the second.
    SavedVariables saved = SavedVariables.of(replica.counter().op().env());
    saved.mayBeMissing(List.of(replica.counter()));
    saved.keptByOptions(replica.keptByOptions());
  }

  /**
   * Adds the step of a worker that has peers.
   *
   * @param strategy describes the options, for the workers to compare
   * @param name that of the training op
   */
  public static LocalSgdStep withPeers(
      Ops tf,
      ModelState state,
      LocalUpdate update,
      StrategyOptions options,
      String strategy,
      String name,
      Bridge bridge) {
    Replica replica = replica(tf, state, update, options, RowAgreement.over(bridge));
    bridge.mistakes().setEveryStepLeavesOneModel(options.leavesOneModelAfterEveryStep());
    BooleanSupplier isLastInGraph = registry(replica).addTrainingOp();
    JobFingerprint job = new JobFingerprint(bridge.group(), name, strategy, replica::state);
    RunStart start = new RunStart(bridge, job, () -> bridge.countRun(name));

    InitialSync initialSync = new InitialSync(replica, bridge, start, isLastInGraph);
    replica.awaitComparison(initialSync.statesDiffer());
    replica
        .anchors()
        .filter(anchors -> !state.weights().isEmpty())
        .ifPresent(
            anchors ->
                replica.await(
                    AnchorSync.add(replica, anchors, bridge, initialSync.statesDiffer())));
    Operand<TBool> newcomersWait = options.algorithm().addStep(replica, options.schedule(), bridge);
    Op op =
        new StateTransfer(bridge, start, isLastInGraph)
            .add(replica, replica.host().math.logicalOr(initialSync.statesDiffer(), newcomersWait));
    return new LocalSgdStep(
        replica, op, bridge, new Barrier(replica, bridge, job, start, initialSync.started()));
  }

  /**
   * Adds the step of a group of one. It is its own mean, so only transforms make it have rounds.
   */
  public static LocalSgdStep alone(
      Ops tf, ModelState state, LocalUpdate update, StrategyOptions chosen) {
    StrategyOptions options = chosen.withoutPeers();
    Replica replica = replica(tf, state, update, options, RowAgreement.ALONE);
    registry(replica).addTrainingOp();
    Operand<TInt64> t = replica.updateLocally();
    if (options.transforms().isEmpty()) {
      return new LocalSgdStep(replica, t, null, null);
    }
    RoundScope due = replica.when(t, options.schedule().isDue(replica, t));
    replica.selections().forEach(each -> each.select(due, t).markAsAveraged());
    for (SharedVariable shared : replica.sent()) {
      if (replica.isTransformed(shared)) {
        Var variable = shared.variable();
        due.assign(variable, due.decode(shared, due.read(variable)));
      }
    }
    return new LocalSgdStep(replica, due.close(due.isOpen()), null, null);
  }

  /** Returns the op to run for each step. */
  public Op op() {
    return op;
  }

  /** Returns the number of steps that a session has taken. */
  public long stepsDone(Session session) {
    try (Result result = session.runner().fetch(stepsDone).run()) {
      return ((TInt64) result.get(0)).getLong();
    }
  }

  /** Leaves every worker with the exact average, and says whether newcomers may enter here. */
  void synchronize(Session session, boolean admitsNewcomers) {
    if (barrier != null) {
      barrier.await(session, admitsNewcomers);
      later.forEach(variables -> variables.average(session));
    }
  }

  void markAsOneOfSeveral() {
    if (bridge != null) {
      bridge.markAsOneOfSeveral();
    }
  }

  boolean needsBarrier() {
    return bridge != null
        && (isNewcomer() ? bridge.hasSteppedAlone() : bridge.group().isBarrierAwaited());
  }

  boolean isNewcomer() {
    return bridge != null && bridge.group().isNewcomer();
  }

  /** Has the next {@link #synchronize} take the others' state, whatever this worker has done. */
  void forgetOwnState() {
    if (barrier != null) {
      barrier.forgetOwnState();
    }
  }

  /** Has {@link #synchronize} average more variables. */
  public void alsoAverage(List<Var> variables) {
    VariableRegistry.of(variables.get(0).op().env()).claim(variables);
    if (bridge != null && barrier != null) {
      later.add(new LaterVariables(tf, variables, bridge, barrier));
    }
  }

  /** Notes that this worker's own model has been saved. */
  public void onSaved() {
    if (bridge != null) {
      bridge.mistakes().onModelKept();
    }
  }

  /** Collects a text from every worker, in the order of their ranks. */
  public Collection<String> allGather(String text) {
    return bridge == null ? List.of(text) : bridge.allGather(text).values();
  }

  private static Replica replica(
      Ops tf, ModelState state, LocalUpdate update, StrategyOptions options, RowAgreement rows) {
    return new Replica(
        tf, state, update, options.transforms(), options.schedule().timing().warmUpSteps(), rows);
  }

  private static VariableRegistry registry(Replica replica) {
    return VariableRegistry.of((Graph) replica.tf().scope().env());
  }
}

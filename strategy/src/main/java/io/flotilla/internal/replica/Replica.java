package io.flotilla.internal.replica;

import com.google.common.collect.ImmutableList;
import io.flotilla.Role;
import io.flotilla.internal.graph.BatchInputs;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.transform.Anchors;
import io.flotilla.internal.transform.RoundScope;
import io.flotilla.internal.transform.Transform;
import io.flotilla.internal.transform.Transforms;
import io.flotilla.internal.update.Accumulation;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Stream;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * One worker's copy of the model while the graph of a step is built: its variables, its step
 * counter, and its local update. Each part of the step is added by a call here, in order.
 */
public final class Replica {
  /**
   * Where a training op stands among the others of its graph.
   *
   * @param earlier the ops that were built before it
   * @param count its optimizer's, if one of those has made it
   */
  public record Siblings(List<Replica> earlier, Optional<StepCount> count) {}

  private final Ops tf;
  private final Ops host;
  private final LocalUpdate update;
  private final int warmUpSteps;
  private final RowAgreement rowAgreement;
  private final Var counter;
  private final Operand<TInt64> stepsDone;
  private final Operand<TInt64> nextStep;
  private final StepCount optimizerSteps;
  private final SharedStatistics sharedStatistics;
  private final Transforms transforms;
  private final OwnVariables scheduleVariables;
  private final List<Op> prerequisites = new ArrayList<>();
  private final List<Function<Ops, Op>> sequels = new ArrayList<>();
  private final List<Selection> selections = new ArrayList<>();
  private final List<Function<Ops, List<Op>>> resets = new ArrayList<>();
  private ModelState state;
  private Operand<TBool> mayHaveRound;
  private Optional<LateRound> lateRound = Optional.empty();

  /**
   * Adds the step counter, and what the transforms need before the first update.
   *
   * @param state has those of the optimizer's slots that exist before its update is built
   */
  public Replica(
      Ops tf,
      ModelState state,
      LocalUpdate update,
      List<Transform> transforms,
      int warmUpSteps,
      RowAgreement rowAgreement,
      Siblings siblings) {
    this.tf = tf;
    this.state = state;
    this.update = update;
    this.warmUpSteps = warmUpSteps;
    this.rowAgreement = rowAgreement;
    host = tf.withDevice(Exchange.HOST);
    Var own = new OwnVariables(tf).counter("step");
    counter = own;
    Operand<TInt64> count = counter.handle().expect(TInt64.class);
    // The comparison of states and the anchors depend on this, and so rest until a step's last run.
    stepsDone =
        canWait()
            ? accumulation()
                .<Operand<TInt64>>map(runs -> runs.inLastRun().identity(count))
                .orElse(count)
            : host.withControlDependencies(update.existingOps()).identity(count);
    nextStep = host.math.add(count, host.constant(1L));
    optimizerSteps = siblings.count().orElseGet(() -> new StepCount(tf, own));
    sharedStatistics = new SharedStatistics(tf, state.statistics(), siblings.earlier());
    scheduleVariables = new OwnVariables(tf);
    mayHaveRound = host.constant(true);
    this.transforms = new Transforms(tf, transforms, state.weights(), stepsDone);
    anchors()
        .ifPresent(anchors -> {
          prerequisites.add(anchors.setAtStart());
          resets.add(anchors::set);
        });
  }

  /**
   * Makes the update wait until the workers have compared their states. If those differ, the step
   * has no round, because its result is about to be replaced.
   */
  public void awaitComparison(Operand<TBool> statesDiffer) {
    prerequisites.add(statesDiffer);
    mayHaveRound = host.math.logicalNot(statesDiffer);
  }

  /** Makes the update wait for an op. */
  public void await(Op prerequisite) {
    prerequisites.add(prerequisite);
  }

  /** Has each step run an op once its update is done. */
  public void afterUpdate(Function<Ops, Op> sequel) {
    sequels.add(sequel);
  }

  /**
   * Adds the local update, and returns the number of the step that it ends. Steps count from 1, and
   * this op's rounds go by its own steps alone.
   */
  public Operand<TInt64> updateLocally() {
    LocalUpdate.Built built = update.build(List.copyOf(prerequisites), optimizerSteps.done());
    state =
        state.withSlots(built.slots().stream().sorted(Comparator.comparing(Var::name)).toList());
    List<Op> done = new ArrayList<>(built.ops());
    if (!canWait()) {
      done.addAll(prerequisites);
    }
    Ops after = host.withControlDependencies(Placement.after(host, done).noOp());
    List<Op> noted = new ArrayList<>(sharedStatistics.track(after));
    noted.add(optimizerSteps.advance(after));
    sequels.forEach(sequel -> noted.add(sequel.apply(after)));
    if (!built.sparse().isEmpty()) {
      TouchedRows rows = new TouchedRows(tf, scheduleVariables, built.sparse(), rowAgreement);
      selections.add(rows);
      noted.addAll(rows.mark(after));
      resets.add(rows::reset);
    }
    return host.withControlDependencies(noted)
        .assign(counter.handle().expect(TInt64.class), nextStep);
  }

  /** Opens the branch of a round at step t, which runs only if the condition holds. */
  public RoundScope when(Operand<TInt64> t, Operand<TBool> condition) {
    return open(t, mayHaveRound(condition), transforms);
  }

  /** Returns whether a condition holds in a step whose result is not about to be replaced. */
  Operand<TBool> mayHaveRound(Operand<TBool> condition) {
    return host.math.logicalAnd(condition, mayHaveRound);
  }

  RoundScope open(Operand<TInt64> t, Operand<TBool> condition, Transforms applied) {
    Gate gate = new Gate(host, condition);
    Operand<TBool> pastWarmUp = gate.inside().math.greater(t, host.constant((long) warmUpSteps));
    return new RoundScope(tf, gate, applied, state, pastWarmUp);
  }

  /** Tells {@code synchronize} how to finish a round that is under way. */
  public void setLateRound(LateRound round) {
    lateRound = Optional.of(round);
  }

  /** Returns that, if the schedule applies its rounds late. */
  public Optional<LateRound> lateRound() {
    return lateRound;
  }

  /**
   * Adds the ops that tell the options that {@code synchronize} has stood in for a round. It does
   * not for one that has yet to act on all that has changed since the last.
   */
  public List<Op> afterSynchronize(Ops after) {
    return lastingAnchors().isEmpty()
        ? resets.stream().flatMap(reset -> reset.apply(after).stream()).toList()
        : List.of();
  }

  /** Returns the anchors, if they outlast {@code synchronize}. */
  public List<Var> lastingAnchors() {
    return transforms.lastingAnchors();
  }

  /** Returns the scope of the library's own ops. */
  public Ops tf() {
    return tf;
  }

  /** Returns that scope, on the host's CPU. */
  public Ops host() {
    return host;
  }

  /** Returns the variable that counts this op's steps. */
  public Var counter() {
    return counter;
  }

  /** Returns the number of this op's steps done, within a step and before that is counted. */
  public Operand<TInt64> stepsDone() {
    return stepsDone;
  }

  /** Returns the count of the steps of all the optimizer's ops. */
  public StepCount optimizerSteps() {
    return optimizerSteps;
  }

  /** Returns whether the update waits for its prerequisites. A model's own step cannot. */
  public boolean canWait() {
    return update.existingOps().isEmpty();
  }

  /** Returns the tensors in which the batch meets the model. */
  public List<Operand<?>> batch() {
    return BatchInputs.of(update.readersOfTheBatch(), state.weights());
  }

  /** Returns the anchors, if a transform uses them. */
  public Optional<Anchors> anchors() {
    return transforms.anchors();
  }

  /** Returns the model's variables. The slots are complete once the update has been added. */
  public ModelState state() {
    return state;
  }

  /** Returns the variables that a round averages. */
  public List<SharedVariable> sentInRounds() {
    return transforms.sent(state);
  }

  /** Returns those that {@code synchronize} averages, which may find workers within a step. */
  public List<SharedVariable> sent() {
    return Stream.concat(
            sentInRounds().stream(), position().map(v -> new SharedVariable(v, Role.ACCUMULATOR)))
        .toList();
  }

  /** Returns what makes one step of several runs, if a step is more than one. */
  public Optional<Accumulation> accumulation() {
    return update.accumulation();
  }

  /** Returns whether a round does more with a variable than to replace it by the mean. */
  public boolean isTransformed(SharedVariable shared) {
    return transforms.touches(shared);
  }

  /** Returns what keeps rounds to the values that the update has changed, once that is added. */
  public List<Selection> selections() {
    return List.copyOf(selections);
  }

  /** Returns where a schedule keeps its variables. */
  public OwnVariables scheduleVariables() {
    return scheduleVariables;
  }

  /** Tells checkpoints which of this op's variables they may lack, once all are in the graph. */
  public void registerVariables() {
    SavedVariables saved = SavedVariables.of(counter.op().env());
    saved.mayBeMissing(List.of(counter));
    saved.keptByOptions(List.of(transforms.own(), scheduleVariables));
    saved.mayBeMissing(sharedStatistics.variables());
  }

  /** Returns the variables by which this op's rounds go, which follow the worker that leads. */
  public List<Var> roundVariables() {
    return Stream.of(transforms.own().all(), scheduleVariables.all(), sharedStatistics.variables())
        .flatMap(List::stream)
        .toList();
  }

  /** Returns every variable that this step changes and workers share, but for the counter. */
  public List<Var> owned() {
    return ImmutableList.<Var>builder()
        .addAll(state.weights())
        .addAll(state.slots())
        .addAll(state.statistics())
        .addAll(roundVariables())
        .add(optimizerSteps.variable(), optimizerSteps.bookmark().variable())
        .addAll(position().toList())
        .build();
  }

  /** Returns a number that each run of this op changes, as it is at the start of any run. */
  Operand<TInt64> progress() {
    return accumulation().<Operand<TInt64>>map(runs -> runs.progress(nextStep)).orElse(nextStep);
  }

  Transforms transforms() {
    return transforms;
  }

  SharedStatistics sharedStatistics() {
    return sharedStatistics;
  }

  int warmUpSteps() {
    return warmUpSteps;
  }

  private Stream<Var> position() {
    return accumulation().stream().map(Accumulation::position);
  }
}

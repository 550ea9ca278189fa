package io.flotilla.internal.replica;

import com.google.common.collect.ImmutableList;
import io.flotilla.internal.graph.BatchInputs;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.transform.Anchors;
import io.flotilla.internal.transform.RoundScope;
import io.flotilla.internal.transform.Transform;
import io.flotilla.internal.transform.Transforms;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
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
  private final Ops tf;
  private final Ops host;
  private final LocalUpdate update;
  private final int warmUpSteps;
  private final Var counter;
  private final Operand<TInt64> stepsDone;
  private final Transforms transforms;
  private final OwnVariables scheduleVariables;
  private final List<Op> prerequisites = new ArrayList<>();
  private final List<Function<Ops, List<Op>>> resets = new ArrayList<>();
  private final RowAgreement rowAgreement;
  private final List<Selection> selections = new ArrayList<>();
  private ModelState state;
  private Operand<TBool> mayHaveRound;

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
      RowAgreement rowAgreement) {
    this.rowAgreement = rowAgreement;
    this.tf = tf;
    this.state = state;
    this.update = update;
    this.warmUpSteps = warmUpSteps;
    host = tf.withDevice(Exchange.HOST);
    counter = new OwnVariables(tf).counter("step");
    scheduleVariables = new OwnVariables(tf);
    mayHaveRound = host.constant(true);
    stepsDone =
        update.existingOps().isEmpty()
            ? counter.handle().expect(TInt64.class)
            : host.withControlDependencies(update.existingOps())
                .identity(counter.handle().expect(TInt64.class));
    this.transforms = new Transforms(tf, transforms, state.weights(), stepsDone);
    this.transforms
        .anchors()
        .ifPresent(
            anchors -> {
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

  /** Adds the local update, and returns the number of the step that it ends. Steps count from 1. */
  public Operand<TInt64> updateLocally() {
    LocalUpdate.Built built = update.build(List.copyOf(prerequisites), stepsDone());
    state =
        state.withSlots(built.slots().stream().sorted(Comparator.comparing(Var::name)).toList());
    List<Op> before = new ArrayList<>(built.ops());
    if (!built.sparse().isEmpty()) {
      TouchedRows touchedRows =
          new TouchedRows(tf, scheduleVariables, built.sparse(), rowAgreement);
      selections.add(touchedRows);
      before.addAll(touchedRows.mark(Placement.after(host, built.ops())));
      resets.add(touchedRows::reset);
    }
    if (!update.existingOps().isEmpty()) {
      before.addAll(prerequisites);
    }
    return Placement.after(host, before)
        .assignAdd(counter.handle().expect(TInt64.class), host.constant(1L));
  }

  /** Opens the branch of a round at step t, which runs only if the condition holds. */
  public RoundScope when(Operand<TInt64> t, Operand<TBool> condition) {
    return when(t, condition, transforms);
  }

  RoundScope when(Operand<TInt64> t, Operand<TBool> condition, Transforms applied) {
    Gate gate = new Gate(host, host.math.logicalAnd(condition, mayHaveRound));
    Operand<TBool> pastWarmUp = gate.inside().math.greater(t, host.constant((long) warmUpSteps));
    return new RoundScope(tf, gate, applied, state, pastWarmUp);
  }

  Transforms transforms() {
    return transforms;
  }

  /** Registers ops that must follow whenever {@code synchronize} has replaced the variables. */
  public void onSynchronize(Function<Ops, List<Op>> reset) {
    resets.add(reset);
  }

  /** Adds the ops that were registered with {@link #onSynchronize}. */
  public List<Op> afterSynchronize(Ops after) {
    return resets.stream().flatMap(reset -> reset.apply(after).stream()).toList();
  }

  /** Returns the scope of the library's own ops. */
  public Ops tf() {
    return tf;
  }

  /** Returns that scope, on the host's CPU. */
  public Ops host() {
    return host;
  }

  /** Returns the variable that counts the steps. */
  public Var counter() {
    return counter;
  }

  /** Returns the number of steps done, within a step and before that is counted. */
  public Operand<TInt64> stepsDone() {
    return stepsDone;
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
  public List<SharedVariable> sent() {
    return transforms.sent(state);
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

  /** Returns where the transforms and the schedule keep their variables. */
  public List<OwnVariables> keptByOptions() {
    return List.of(transforms.own(), scheduleVariables);
  }

  /** Returns the variables of the transforms and of the schedule. */
  public List<Var> optionVariables() {
    return keptByOptions().stream().flatMap(own -> own.all().stream()).toList();
  }

  /** Returns every variable that this step changes and workers share, but for the counter. */
  public List<Var> owned() {
    return ImmutableList.<Var>builder()
        .addAll(state.weights())
        .addAll(state.slots())
        .addAll(state.statistics())
        .addAll(optionVariables())
        .build();
  }

  /** Returns {@link #owned}, and then the idle variables. */
  public List<Var> all() {
    return ImmutableList.<Var>builder().addAll(owned()).addAll(state.idle()).build();
  }

  int warmUpSteps() {
    return warmUpSteps;
  }
}

package io.flotilla.internal.sync;

import static com.google.common.base.Preconditions.checkState;
import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Calls;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Communicator;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;

/**
 * Implements {@code synchronize}: all workers wait for each other, and leave with the average of
 * their models and the largest of their step counts. A worker that has taken no step since they
 * were last equal has learnt nothing, so its model is left out of the average.
 *
 * <p>That can take several runs of the op. A worker that comes here before its first step takes
 * part in the others' start first, and a newcomer is handed the model after the average.
 */
public final class Barrier {
  private static final TensorKey STEP = WholeState.STEP;
  private static final TensorKey STARTED = new TensorKey("started");
  private static final TensorKey RUN_AGAIN = new TensorKey("run again");

  /**
   * What a worker says when it arrives.
   *
   * @param updated names the idle variables that it has found to be updated after all
   */
  private record Arrival(
      long job, int rank, long step, boolean started, boolean stepped, List<String> updated) {}

  private final RunStart start;
  private final Bridge bridge;
  private final JobFingerprint job;
  private final ModelState state;
  private final Set<Var> sent;
  private final Set<Var> optionVariables;
  private final Operand<TBool> runAgain;

  /** Whether the last run of the op was a barrier after which newcomers wait for the model. */
  private boolean awaitedByNewcomers;

  private boolean counted;
  private boolean admits;
  private boolean forgetsOwnState;

  /** Adds the op, once the rest of the step is in the graph. */
  public Barrier(Replica replica, Bridge bridge, JobFingerprint job, RunStart start, Var started) {
    this.bridge = bridge;
    this.job = job;
    this.start = start;
    state = replica.state();
    sent = replica.sent().stream().map(SharedVariable::variable).collect(toSet());
    optionVariables = Set.copyOf(replica.optionVariables());
    Ops tf = replica.tf();
    Ops host = replica.host();
    TensorLayout.Builder layout =
        TensorLayout.replacing(WholeState.read(tf, replica))
            .write(STEP, replica.counter().read(tf))
            .write(STARTED, host.varIsInitializedOp(started.handle()))
            .write(RUN_AGAIN, host.constant(false));
    ExchangeOp exchange = bridge.exchange(tf, layout, this::arrive);
    List<Op> effects = exchange.assign(tf, replica.all());
    effects.addAll(exchange.assign(tf, state.integers()));
    effects.add(replica.counter().assign(tf, exchange.result(STEP)));
    effects.addAll(replica.afterSynchronize(Placement.after(tf, effects)));
    Gate hasStarted = new Gate(host, exchange.flag(STARTED));
    effects.add(hasStarted.close(List.of(started.assign(host, hasStarted.open()))));
    runAgain = Placement.after(host, effects).identity(exchange.flag(RUN_AGAIN));
  }

  /**
   * Has the next barrier treat this worker as one that has not started, which takes all it gets.
   */
  public void forgetOwnState() {
    forgetsOwnState = true;
  }

  /** Leaves this worker with the exact average. Newcomers that may not enter here ask again. */
  public void await(Session session, boolean admitsNewcomers) {
    admits = admitsNewcomers;
    boolean again;
    do {
      try (Result result = session.runner().fetch(runAgain).run()) {
        again = ((TBool) result.get(0)).getBoolean();
      }
    } while (again);
    bridge.mistakes().onModelKept();
  }

  /** Returns whether this worker's model counted in the last average. */
  boolean counted() {
    return counted;
  }

  private void arrive(Tensors tensors) {
    Communicator communicator = bridge.communicator();
    WholeState whole = new WholeState(tensors, state);
    boolean started = tensors.getBoolean(STARTED);
    start.track(started, false);
    tensors.setBoolean(STARTED, true);
    tensors.setBoolean(RUN_AGAIN, true);
    bridge.communicate(
        () -> {
          if (bridge.group().isNewcomer()) {
            if (bridge.isOneOfSeveral()) {
              bridge.group().enterAtBarrier();
            }
            boolean othersWereAtBarrier = start.rejoin(whole);
            tensors.setBoolean(RUN_AGAIN, !othersWereAtBarrier);
          } else if (awaitedByNewcomers) {
            awaitedByNewcomers = false;
            communicator.handOver(start.fingerprint(), whole.payload());
            tensors.setBoolean(RUN_AGAIN, false);
          } else if (!start.hasAgreed() && !forgetsOwnState && joinTheStart(tensors, whole)) {
            start.setStepWhenEqual(whole.receivedStep());
          } else {
            List<Var> late = state.idleButUpdatedSince();
            communicator.barrier(
                tensors.payload(variable -> sent.contains(variable) || late.contains(variable)),
                attempt -> equalize(attempt, tensors, late));
            start.markAsEqual(whole.receivedStep());
            forgetsOwnState = false;
            if (!admits) {
              communicator.declineNewcomers();
            }
            awaitedByNewcomers = communicator.hasNewcomers();
            tensors.setBoolean(RUN_AGAIN, awaitedByNewcomers);
          }
        });
    start.track(true, tensors.get(STARTED).out().get(0) != 0);
  }

  /** Offers a restored state to the workers that start to train. Returns whether one was copied. */
  private boolean joinTheStart(Tensors tensors, WholeState whole) {
    long step = tensors.getLong(STEP);
    boolean statesDiffer =
        start.agree(
            step > 0 ? RunStart.restored(step) : RunStart.NO_STATE, BatchFingerprint.UNKNOWN);
    if (statesDiffer) {
      start.copyChosenState(whole);
    }
    return statesDiffer;
  }

  private void equalize(Attempt attempt, Tensors tensors, List<Var> late) {
    long step = forgetsOwnState ? -1 : tensors.getLong(STEP);
    boolean started = !forgetsOwnState && tensors.getBoolean(STARTED);
    boolean stepped = started && step != start.stepWhenEqual();
    Arrival own =
        new Arrival(
            job.hash(),
            bridge.group().rank(),
            step,
            started,
            stepped,
            late.stream().map(Var::name).toList());
    List<Arrival> arrivals =
        Calls.allGather(bridge.group(), attempt, "synchronize", own, Arrival.class)
            .values()
            .stream()
            .sorted(
                Comparator.comparingLong(Arrival::step).thenComparing(Arrival::started).reversed())
            .toList();
    job.checkEqual(attempt, arrivals.stream().map(Arrival::job));
    Arrival leader = arrivals.get(0);
    checkState(leader.step >= 0, "no worker that has the whole model remains");
    Predicate<Arrival> isLevel = a -> a.step == leader.step && a.started == leader.started;
    Predicate<Arrival> counts =
        arrivals.stream().anyMatch(Arrival::stepped) ? Arrival::stepped : isLevel;
    Set<String> updatedAnywhere =
        arrivals.stream().flatMap(a -> a.updated.stream()).collect(toSet());
    Predicate<Var> averaged = v -> sent.contains(v) || updatedAnywhere.contains(v.name());

    counted = arrivals.stream().filter(counts).anyMatch(a -> a.rank == bridge.group().rank());
    tensors.payload(averaged.negate(), STEP).keepInput();
    attempt.allReduceMean(
        tensors.payload(averaged),
        arrivals.stream().filter(counts).map(Arrival::rank).collect(toSet()));
    boolean level = arrivals.stream().allMatch(isLevel);
    if (!level) {
      // All take the leader's step and schedule. One that has not started takes the rest too.
      Predicate<Var> rest =
          arrivals.stream().allMatch(Arrival::started)
              ? none -> false
              : v ->
                  !averaged.test(v)
                      && !optionVariables.contains(v)
                      && !state.integers().contains(v);
      attempt.broadcast(
          tensors.payload(rest.or(optionVariables::contains), STEP),
          arrivals.stream().map(Arrival::rank).toList());
      if (started) {
        tensors.payload(rest).keepInput();
      }
    }
    tensors.setBoolean(STARTED, started || !level);
  }
}

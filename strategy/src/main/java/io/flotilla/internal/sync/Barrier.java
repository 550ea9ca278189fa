package io.flotilla.internal.sync;

import static com.google.common.base.Preconditions.checkState;
import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Calls;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.Gate;
import io.flotilla.internal.graph.Placement;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.LateRound;
import io.flotilla.internal.replica.Replica;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Communicator;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TInt64;

/**
 * Implements {@code synchronize}: all workers wait for each other, and leave with the average of
 * their models and the largest of their step counts.
 *
 * <p>The <i>leader</i> is the worker with the most steps, and those with as many are <i>level</i>.
 * A worker <i>counts</i> in the average if it has taken a step since all were last equal: any other
 * has learnt nothing. It has <i>started</i> once its session holds the state that the workers
 * agreed on.
 *
 * <p>A visit may take several runs of the op. A worker that comes before its first step takes part
 * in the others' start, a round under way is finished before the average, and newcomers are handed
 * the model after it.
 */
public final class Barrier {
  private static final TensorKey STEP = WholeState.STEP;
  private static final TensorKey STARTED = new TensorKey("started");
  private static final TensorKey AVERAGED = new TensorKey("averaged");

  /** Who enters the job at a barrier. Of several training ops, the first's is the way in. */
  public enum Entry {
    /** Any newcomer that waits. */
    NEWCOMERS,
    /** Nobody: newcomers ask again. */
    NOBODY,
    /** This worker has just entered at another op's barrier, so it takes all that it is given. */
    ENTERED
  }

  /** What a worker does next. */
  private enum Stage {
    /** It takes part in the others' start if this session has not, and else goes on to average. */
    ARRIVE,
    /** All have restored the same round under way, and now run it before they come again. */
    FINISH_ROUND,
    AVERAGE,
    HAND_OVER,
    LEFT
  }

  /**
   * What a worker says when it arrives.
   *
   * @param step is negative if it has no state of its own
   * @param roundUnderWay the step that is to apply a restored round, or zero
   * @param updated names the idle variables that it has found to be updated after all
   */
  private record Arrival(
      long job,
      int rank,
      long step,
      long optimizerStep,
      long roundUnderWay,
      boolean started,
      boolean stepped,
      List<String> updated) {}

  /** One call of {@link #await}. */
  private static final class Visit {
    final Entry entry;
    Stage stage = Stage.ARRIVE;
    long roundUnderWay;
    boolean counts;

    Visit(Entry entry) {
      this.entry = entry;
    }
  }

  private final Replica replica;
  private final RunStart start;
  private final Bridge bridge;
  private final JobFingerprint job;
  private final Set<Var> sent;
  private final Set<Var> roundVariables;
  private final Op op;
  private Visit visit = new Visit(Entry.NOBODY);

  /**
   * Adds the op, once the rest of the step is in the graph.
   *
   * @param variables all that a {@link StateTransfer} copies, since this may stand in for one
   */
  public Barrier(
      Replica replica,
      List<Var> variables,
      Bridge bridge,
      JobFingerprint job,
      RunStart start,
      Var started) {
    this.replica = replica;
    this.bridge = bridge;
    this.job = job;
    this.start = start;
    sent = replica.sent().stream().map(SharedVariable::variable).collect(toSet());
    roundVariables = Set.copyOf(replica.roundVariables());
    Ops tf = replica.tf();
    Ops host = replica.host();
    TensorLayout.Builder layout =
        TensorLayout.replacing(VariableTensor.read(tf, variables))
            .write(STEP, replica.counter().read(tf))
            .write(STARTED, host.varIsInitializedOp(started.handle()))
            .write(AVERAGED, host.constant(false));
    ExchangeOp exchange = bridge.exchange(tf, layout, this::run);
    List<Op> effects = exchange.assign(tf, variables);
    effects.add(replica.counter().assign(tf, exchange.result(STEP)));
    Gate averaged =
        new Gate(host, Placement.after(host, effects).identity(exchange.flag(AVERAGED)));
    Gate starts = new Gate(host, exchange.flag(STARTED));
    op =
        host.withControlDependencies(
                averaged.close(replica.afterSynchronize(averaged.inside())),
                starts.close(List.of(started.assign(host, starts.open()))))
            .noOp();
  }

  /** Leaves this worker with the exact average, and returns whether its own model counted in it. */
  public boolean await(Session session, Entry entry) {
    visit = new Visit(entry);
    while (visit.stage != Stage.LEFT) {
      replica.lateRound().ifPresent(round -> finishIfPossible(round, session));
      session.run(op);
    }
    bridge.mistakes().onModelKept();
    return visit.counts;
  }

  /** A restored round must wait until all have come, since the others may be in any other round. */
  private void finishIfPossible(LateRound round, Session session) {
    if (visit.entry == Entry.ENTERED
        || bridge.group().isNewcomer()
        || visit.stage == Stage.HAND_OVER) {
      return;
    }
    try (Result result = session.runner().fetch(round.appliedAt()).run()) {
      visit.roundUnderWay = ((TInt64) result.get(0)).getLong();
    }
    if (visit.stage == Stage.FINISH_ROUND || round.isTravelling().test(visit.roundUnderWay)) {
      session.run(round.finish());
      visit.roundUnderWay = 0;
    }
  }

  private void run(Tensors tensors) {
    WholeState whole = new WholeState(tensors, replica.state());
    start.track(tensors.getBoolean(STARTED), false);
    tensors.setBoolean(STARTED, true);
    tensors.setBoolean(AVERAGED, false);
    bridge.communicate(() -> visit.stage = advance(tensors, whole));
    start.track(true, tensors.get(STARTED).out().get(0) != 0);
  }

  private Stage advance(Tensors tensors, WholeState whole) {
    if (bridge.group().isNewcomer()) {
      if (bridge.isOneOfSeveral()) {
        bridge.group().enterAtBarrier();
      }
      boolean othersWereAtBarrier = start.rejoin(whole);
      return othersWereAtBarrier ? Stage.LEFT : Stage.AVERAGE;
    } else if (visit.stage == Stage.HAND_OVER) {
      bridge.communicator().handOver(start.fingerprint(), whole.payload());
      return Stage.LEFT;
    } else if (visit.stage == Stage.ARRIVE && mayJoinTheStart() && joinTheStart(tensors, whole)) {
      start.setStepWhenEqual(whole.receivedStep());
      return Stage.AVERAGE;
    }
    return average(tensors, whole);
  }

  /** Of several ops, the others may be starting another, and would never come to this one's. */
  private boolean mayJoinTheStart() {
    return !start.hasAgreed() && !bridge.isOneOfSeveral();
  }

  /** Offers a restored state to the workers that start to train. Returns whether one was copied. */
  private boolean joinTheStart(Tensors tensors, WholeState whole) {
    long step = tensors.getLong(STEP);
    boolean statesDiffer =
        start.agree(
            step > 0 ? RunStart.State.restored(step) : RunStart.State.NONE,
            BatchFingerprint.UNKNOWN);
    if (statesDiffer) {
      start.copyChosenState(whole);
    }
    return statesDiffer;
  }

  private Stage average(Tensors tensors, WholeState whole) {
    Communicator communicator = bridge.communicator();
    List<Var> late = replica.state().idleButUpdatedSince();
    bridge.barrier(
        tensors.payload(variable -> sent.contains(variable) || late.contains(variable)),
        attempt -> {
          List<Arrival> arrivals = meet(attempt, tensors, late);
          boolean finishFirst =
              visit.roundUnderWay > 0
                  && arrivals.stream().allMatch(a -> a.roundUnderWay == visit.roundUnderWay);
          visit.stage = finishFirst ? Stage.FINISH_ROUND : Stage.AVERAGE;
          if (finishFirst) {
            tensors.keepInputs();
          } else {
            equalize(attempt, tensors, arrivals);
          }
        });
    if (visit.stage == Stage.FINISH_ROUND) {
      return Stage.FINISH_ROUND;
    }
    tensors.setBoolean(AVERAGED, true);
    start.markAsEqual(whole.receivedStep());
    if (visit.entry != Entry.NEWCOMERS) {
      bridge.declineNewcomers();
    }
    return communicator.hasNewcomers() ? Stage.HAND_OVER : Stage.LEFT;
  }

  /** Returns what all have said, with the leader first. */
  private List<Arrival> meet(Attempt attempt, Tensors tensors, List<Var> late) {
    boolean hasState = visit.entry != Entry.ENTERED;
    long step = hasState ? tensors.getLong(STEP) : -1;
    boolean started = hasState && tensors.getBoolean(STARTED);
    Arrival own =
        new Arrival(
            job.hash(),
            bridge.group().rank(),
            step,
            hasState ? optimizerStep(tensors).in().getLong(0) : 0,
            visit.roundUnderWay,
            started,
            started && step != start.stepWhenEqual(),
            late.stream().map(Var::name).toList());
    List<Arrival> arrivals =
        Calls.allGather(bridge.group(), attempt, "synchronize", own, Arrival.class)
            .values()
            .stream()
            .sorted(
                Comparator.comparingLong(Arrival::step).thenComparing(Arrival::started).reversed())
            .toList();
    job.checkEqual(attempt, arrivals.stream().map(Arrival::job));
    checkState(arrivals.get(0).step >= 0, "no worker that has the whole model remains");
    return arrivals;
  }

  private void equalize(Attempt attempt, Tensors tensors, List<Arrival> arrivals) {
    Arrival leader = arrivals.get(0);
    Predicate<Arrival> isLevel = a -> a.step == leader.step && a.started == leader.started;
    boolean level = arrivals.stream().allMatch(isLevel);
    Set<Integer> counting =
        arrivals.stream()
            .filter(arrivals.stream().anyMatch(Arrival::stepped) ? Arrival::stepped : isLevel)
            .map(Arrival::rank)
            .collect(toSet());
    Set<String> updated = arrivals.stream().flatMap(a -> a.updated.stream()).collect(toSet());
    // With the mean of their anchors, workers at different steps keep the mean of their progress.
    Set<Var> anchors = Set.copyOf(level ? List.of() : replica.lastingAnchors());
    Predicate<Var> averaged =
        v -> sent.contains(v) || updated.contains(v.name()) || anchors.contains(v);
    visit.counts = counting.contains(bridge.group().rank());
    tensors.payload(averaged.negate(), STEP).keepInput();
    attempt.allReduceMean(tensors.payload(averaged), counting);
    boolean started = visit.entry != Entry.ENTERED && tensors.getBoolean(STARTED);
    if (!level) {
      followTheLeader(attempt, tensors, arrivals, averaged.negate(), started);
    }
    optimizerStep(tensors)
        .out()
        .putLong(0, arrivals.stream().mapToLong(Arrival::optimizerStep).max().orElseThrow());
    tensors.setBoolean(STARTED, started || !level);
  }

  /** All take the leader's step and schedule. One that has not started takes the rest too. */
  private void followTheLeader(
      Attempt attempt,
      Tensors tensors,
      List<Arrival> arrivals,
      Predicate<Var> notAveraged,
      boolean started) {
    boolean allStarted = arrivals.stream().allMatch(Arrival::started);
    Predicate<Var> rest =
        notAveraged.and(v ->
            !allStarted && !roundVariables.contains(v) && !replica.state().integers().contains(v));
    attempt.broadcast(
        tensors.payload(rest.or(notAveraged.and(roundVariables::contains)), STEP),
        arrivals.stream().map(Arrival::rank).toList());
    if (started) {
      tensors.payload(rest).keepInput();
    }
  }

  private HostTensor optimizerStep(Tensors tensors) {
    return tensors.state(replica.optimizerSteps().variable()::equals).get(0);
  }
}

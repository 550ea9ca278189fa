package io.flotilla.internal.sync;

import com.google.common.collect.Iterables;
import com.google.common.collect.Maps;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Calls;
import io.flotilla.internal.bridge.DataClaims;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Payload;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Function;
import java.util.function.IntSupplier;

/**
 * How a run of a training op started. A run is one session's use of the op. This decides whose
 * state all start from, and remembers what the other parts of this package need to know of that.
 */
public final class RunStart {
  /** Where a worker's state is from. All start from the lowest rank of the first kind. */
  enum Origin {
    /** It has been restored, or another op has trained it. */
    TRAINED,
    FRESH,
    /** The worker has restored nothing, and takes no step. */
    NONE
  }

  /** Workers that say the same of their states each keep their own. */
  record State(Origin origin, long step, String digest) {
    static final State NONE = new State(Origin.NONE, 0, "");

    static State restored(long step) {
      return new State(Origin.TRAINED, step, "");
    }
  }

  private record Offer(long job, State state, String batch, DataClaims.Claim data) {}

  private final Bridge bridge;
  private final JobFingerprint job;
  private final IntSupplier nextRunNumber;
  private int runNumber;
  private boolean runIsNumbered;
  private boolean hasAgreed;
  private boolean statesDiffer;
  private List<Integer> sources = List.of();
  private boolean sourceHasTrained;
  private long stepWhenEqual;

  /** The supplier counts this worker's runs of training ops that have the same name. */
  public RunStart(Bridge bridge, JobFingerprint job, IntSupplier nextRunNumber) {
    this.bridge = bridge;
    this.job = job;
    this.nextRunNumber = nextRunNumber;
  }

  /** Notes whether the session that runs an op had started before it, and whether it has after. */
  void track(boolean hadStarted, boolean hasStarted) {
    if (!hadStarted && !runIsNumbered) {
      runNumber = nextRunNumber.getAsInt();
    }
    runIsNumbered = !hasStarted;
  }

  /** Returns what a donor and a newcomer must have alike. It differs from one run to the next. */
  long fingerprint() {
    return job.hashOfRun(runNumber);
  }

  /**
   * Tells the others of this worker's state, and returns whether one state must be copied to all.
   */
  boolean agree(State state, String batch) {
    Offer own = new Offer(job.hash(), state, batch, bridge.claims().take());
    bridge
        .communicator()
        .round(
            Communicator.NO_STEP,
            new Payload(),
            attempt -> {
              Map<Integer, Offer> said =
                  Calls.allGather(bridge.group(), attempt, "a first step", own, Offer.class);
              job.checkEqual(attempt, said.values().stream().map(Offer::job));
              decide(Maps.transformValues(said, Offer::state));
              checkBatches(said.values().stream().map(Offer::batch).toList());
              checkData(Maps.transformValues(said, Offer::data));
              attempt.openRing();
            });
    bridge.alignment().setAligned(0);
    hasAgreed = true;
    return statesDiffer;
  }

  /** Receives the state from a donor, and returns whether that was at a barrier. */
  @CanIgnoreReturnValue
  boolean rejoin(WholeState whole) {
    boolean atBarrier = bridge.communicator().rejoin(fingerprint(), whole.payload());
    whole.takeIntegers();
    whole.warnOfIntegersLeftOut();
    hasAgreed = true;
    stepWhenEqual = whole.receivedStep();
    bridge.alignment().setAligned(stepWhenEqual);
    return atBarrier;
  }

  /** Copies the state that {@link #agree} chose, and returns whether its integers came with it. */
  @CanIgnoreReturnValue
  boolean copyChosenState(WholeState whole) {
    statesDiffer = false;
    bridge
        .communicator()
        .round(
            Communicator.NO_STEP,
            new Payload(),
            attempt -> attempt.broadcast(whole.payload(), sources));
    // A fresh worker's integers stay its own, because they may be its seeds.
    boolean takesIntegers = sourceHasTrained && !isSource();
    if (takesIntegers) {
      whole.takeIntegers();
    }
    return takesIntegers;
  }

  /** Returns whether {@link #copyChosenState} is still to be done. */
  boolean mustCopy() {
    return statesDiffer;
  }

  /** Returns whether the state that all take is this worker's. */
  boolean isSource() {
    return sources.get(0) == bridge.group().rank();
  }

  boolean hasAgreed() {
    return hasAgreed;
  }

  /** Returns the step count at the start or at the last barrier, whichever came later. */
  long stepWhenEqual() {
    return stepWhenEqual;
  }

  /** Notes a barrier, after which no start is left to agree on. */
  void markAsEqual(long step) {
    hasAgreed = true;
    stepWhenEqual = step;
    bridge.alignment().setAligned(step);
  }

  void setStepWhenEqual(long step) {
    stepWhenEqual = step;
  }

  private void checkBatches(List<String> all) {
    List<String> known =
        all.stream().filter(hash -> !hash.equals(BatchFingerprint.UNKNOWN)).toList();
    if (known.size() > 1 && Set.copyOf(known).size() == 1) {
      bridge.mistakes().onIdentical("first batch");
    }
  }

  private void checkData(Map<Integer, DataClaims.Claim> claims) {
    Map<Integer, String> samplers = stated(claims, DataClaims.Claim::sampler);
    if (Set.copyOf(samplers.values()).size() > 1) {
      String first = Iterables.get(samplers.values(), 0);
      throw bridge
          .group()
          .abort(
              GroupFailureException.Kind.MISMATCH,
              Collections.min(Maps.filterValues(samplers, s -> !s.equals(first)).keySet()),
              "the workers' samplers differ, so they would skip and repeat examples. By rank: "
                  + samplers);
    }
    if (Set.copyOf(stated(claims, DataClaims.Claim::shardedData).values()).size() > 1) {
      bridge.mistakes().onDifferentDataSharded();
    }
  }

  private static Map<Integer, String> stated(
      Map<Integer, DataClaims.Claim> claims, Function<DataClaims.Claim, String> kind) {
    return Maps.filterValues(Maps.transformValues(claims, kind::apply), text -> !text.isEmpty());
  }

  private void decide(Map<Integer, State> states) {
    statesDiffer =
        states.values().stream().filter(state -> state.origin != Origin.NONE).distinct().count()
            > 1;
    sources =
        states.entrySet().stream()
            .sorted(Map.Entry.comparingByValue(Comparator.comparing(State::origin)))
            .map(Map.Entry::getKey)
            .toList();
    sourceHasTrained = states.values().stream().anyMatch(state -> state.origin == Origin.TRAINED);
  }
}

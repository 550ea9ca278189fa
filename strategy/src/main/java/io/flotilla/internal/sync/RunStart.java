package io.flotilla.internal.sync;

import com.google.common.collect.Maps;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Calls;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Payload;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.IntSupplier;

/**
 * How a run of a training op started. A run is one session's use of the op. This decides whose
 * state all start from, and remembers what the other parts of this package need to know of that.
 */
public final class RunStart {
  /** What a worker with nothing to offer says. It has restored nothing, and takes no step. */
  static final String NO_STATE = "none";

  private static final String RESTORED = "step-";

  private record Offer(long job, String state, String batch) {}

  private final Bridge bridge;
  private final JobFingerprint job;
  private final IntSupplier nextRunNumber;
  private int runNumber;
  private boolean runIsNumbered;
  private boolean hasAgreed;
  private boolean statesDiffer;
  private List<Integer> sources = List.of();
  private boolean sourceHasRestored;
  private long stepWhenEqual;

  /** The supplier counts this worker's runs of training ops that have the same name. */
  public RunStart(Bridge bridge, JobFingerprint job, IntSupplier nextRunNumber) {
    this.bridge = bridge;
    this.job = job;
    this.nextRunNumber = nextRunNumber;
  }

  /** Returns what a worker says that has restored a step. Those with equal steps keep their own. */
  static String restored(long step) {
    return RESTORED + step;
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
  boolean agree(String state, String batch) {
    bridge
        .communicator()
        .round(
            Communicator.NO_STEP,
            new Payload(),
            attempt -> {
              Map<Integer, Offer> said =
                  Calls.allGather(
                      bridge.group(),
                      attempt,
                      "a first step",
                      new Offer(job.hash(), state, batch),
                      Offer.class);
              job.checkEqual(attempt, said.values().stream().map(Offer::job));
              decide(Maps.transformValues(said, Offer::state));
              checkBatches(said.values().stream().map(Offer::batch).toList());
              attempt.openRing();
            });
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
    boolean takesIntegers = sourceHasRestored && sources.get(0) != bridge.group().rank();
    if (takesIntegers) {
      whole.takeIntegers();
    }
    return takesIntegers;
  }

  /** Returns whether {@link #copyChosenState} is still to be done. */
  boolean mustCopy() {
    return statesDiffer;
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

  /** The source is the lowest rank that has restored a state, or else the lowest that has one. */
  private void decide(Map<Integer, String> states) {
    Map<Integer, String> offered = Maps.filterValues(states, state -> !state.equals(NO_STATE));
    statesDiffer = Set.copyOf(offered.values()).size() > 1;
    sources =
        states.entrySet().stream()
            .sorted(
                Comparator.comparing(
                        (Map.Entry<Integer, String> e) -> e.getValue().equals(NO_STATE))
                    .thenComparing(e -> !e.getValue().startsWith(RESTORED)))
            .map(Map.Entry::getKey)
            .toList();
    sourceHasRestored = offered.values().stream().anyMatch(state -> state.startsWith(RESTORED));
  }
}

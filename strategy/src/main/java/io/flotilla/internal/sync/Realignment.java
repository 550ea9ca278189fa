package io.flotilla.internal.sync;

import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Calls;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.transport.internal.group.Communicator;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;

/**
 * Brings workers back into step after some have missed rounds, as those do that wait in one of the
 * program's collectives while others still train.
 *
 * <p>Their next rounds are due at different steps, and may not even send the same values. So each
 * skips its next round, and all meet here instead. They leave with the plain average of their
 * models, and with the step count and the schedule of the one that has come furthest.
 */
final class Realignment {
  private record Arrival(long step) {}

  private Realignment() {}

  /** Runs the round, on the tensors of a {@link StateTransfer}. */
  static void run(Bridge bridge, Replica replica, Tensors tensors) {
    Set<Var> averaged =
        Stream.concat(
                replica.sent().stream().map(SharedVariable::variable),
                replica.lastingAnchors().stream())
            .collect(toSet());
    Set<Var> followed = new HashSet<>(replica.roundVariables());
    followed.add(replica.optimizerSteps().variable());
    followed.removeAll(averaged);
    Arrival own = new Arrival(tensors.getLong(WholeState.STEP));
    tensors.payload(any -> true, WholeState.STEP).keepInput();
    bridge
        .communicator()
        .round(
            Communicator.NO_STEP,
            tensors.payload(averaged::contains),
            attempt -> {
              List<Integer> furthestFirst =
                  Calls.allGather(bridge.group(), attempt, "a step", own, Arrival.class)
                      .entrySet()
                      .stream()
                      .sorted(Comparator.comparingLong(each -> -each.getValue().step))
                      .map(Map.Entry::getKey)
                      .toList();
              attempt.allReduceMean(tensors.payload(averaged::contains));
              attempt.broadcast(
                  tensors.payload(followed::contains, WholeState.STEP), furthestFirst);
            });
    bridge.declineNewcomers();
    bridge.alignment().setAligned(tensors.get(WholeState.STEP).out().getLong(0));
  }
}

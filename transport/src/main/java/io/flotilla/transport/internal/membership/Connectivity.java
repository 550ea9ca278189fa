package io.flotilla.transport.internal.membership;

import com.google.common.collect.ContiguousSet;
import com.google.common.collect.Iterables;
import com.google.common.collect.Maps;
import com.google.common.graph.Traverser;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.util.Logs;
import java.util.Collections;
import java.util.List;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.TreeSet;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/** Which workers of a communicator may exchange data, and whether absences have cut them apart. */
public final class Connectivity {
  private static final Logger log = Logs.of(Connectivity.class);

  /** Shards differ a little in length, so the last few rounds of a job may always be cut. */
  private static final int TOLERATED_ROUNDS = 8;

  private static final double TOLERATED_SHARE = 0.1;

  private final MembershipMonitor membership;
  private @Nullable IntFunction<List<Integer>> topology;
  private int checkedGeneration = -1;
  private int checkedAtChange = -1;
  private boolean anyHasStopped;
  private boolean warned;
  private long rounds;
  private long roundsWhileCut;

  /** Starts with every worker able to reach every other. */
  public Connectivity(MembershipMonitor membership) {
    this.membership = membership;
  }

  /** Keeps data to the given neighbours of each rank, or lets all talk to all if they are null. */
  public void restrictTo(@Nullable IntFunction<List<Integer>> topology) {
    this.topology = topology;
    if (topology != null) {
      membership.rounds().addNeighbours(topology.apply(membership.self().rank()));
    }
  }

  /** Returns each rank's neighbours, or null if all may talk to all. */
  public @Nullable IntFunction<List<Integer>> topology() {
    return topology;
  }

  /** Ends the job if the ranks that a generation lacks disconnect the topology. */
  void check(int generation) {
    if (topology == null || checkedGeneration == generation) {
      return;
    }
    checkedGeneration = generation;
    SortedMap<Integer, Fault> losses = new TreeMap<>(membership.losses());
    membership
        .ranksYetToJoin()
        .forEach(rank ->
            losses.put(rank, new Fault(Kind.NOT_JOINED, rank, "rank " + rank + " has not joined")));
    Set<Integer> cutOff = losses.isEmpty() ? Set.of() : unreachable(topology, losses.keySet());
    if (!cutOff.isEmpty()) {
      throw abort(
          losses.firstKey(),
          "the topology is disconnected, with no path from rank %d to ranks %s, because %s"
              .formatted(membership.self().rank(), cutOff, Fault.reasons(losses.values())));
    }
  }

  /**
   * Looks, before a round of gossip, at whether workers that have finished or wait at a barrier cut
   * the topology. That earns a warning. If they have left it also ends the job, unless that is
   * about to end anyway, because the parts would train different models.
   */
  void checkAbsences(int communicator, long sequence) {
    rounds++;
    int changes = membership.changes();
    if (topology == null || (checkedAtChange == changes && !anyHasStopped)) {
      return;
    }
    checkedAtChange = changes;
    anyHasStopped = membership.rounds().anyHasStopped();
    SortedMap<Integer, Absence> absent = membership.rounds().absentFrom(communicator, sequence);
    Set<Integer> cutOff = absent.isEmpty() ? Set.of() : unreachable(topology, absent.keySet());
    if (cutOff.isEmpty()) {
      return;
    }
    String cut =
        "the topology is disconnected, with no path from rank %d to ranks %s, because ranks %s have no more steps"
            .formatted(membership.self().rank(), cutOff, absent.keySet());
    Set<Integer> gone = Maps.filterValues(absent, why -> why == Absence.GONE).keySet();
    if (!Collections.disjoint(unreachable(topology, gone), cutOff)
        && ++roundsWhileCut > Math.max(TOLERATED_ROUNDS, TOLERATED_SHARE * rounds)) {
      throw abort(Collections.min(gone.isEmpty() ? cutOff : gone), cut);
    } else if (!warned) {
      warned = true;
      log.warn("Workers are training apart: {}.", cut);
    }
  }

  private GroupFailureException abort(int absentRank, String reason) {
    return membership.stop(Report.Status.ABORTED, new Fault(Kind.DISCONNECTED, absentRank, reason));
  }

  private Set<Integer> unreachable(IntFunction<List<Integer>> neighbours, Set<Integer> lost) {
    Set<Integer> unreached = new TreeSet<>(ContiguousSet.closedOpen(0, membership.rules().size()));
    unreached.removeAll(lost);
    Traverser.<Integer>forGraph(
            rank -> Iterables.filter(neighbours.apply(rank), next -> !lost.contains(next)))
        .breadthFirst(membership.self().rank())
        .forEach(unreached::remove);
    return unreached;
  }
}

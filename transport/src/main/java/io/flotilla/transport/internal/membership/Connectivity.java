package io.flotilla.transport.internal.membership;

import com.google.common.collect.ContiguousSet;
import com.google.common.collect.Iterables;
import com.google.common.graph.Traverser;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/** Which workers of a communicator may exchange data, and whether deaths have cut them apart. */
public final class Connectivity {
  private final MembershipMonitor membership;
  private @Nullable IntFunction<List<Integer>> topology;
  private int checkedGeneration;

  /** Starts with every worker able to reach every other. */
  public Connectivity(MembershipMonitor membership) {
    this.membership = membership;
  }

  /** Keeps data to the given neighbours of each rank, or lets all talk to all if they are null. */
  public void restrictTo(@Nullable IntFunction<List<Integer>> topology) {
    this.topology = topology;
    if (topology != null) {
      membership.addNeighbours(topology.apply(membership.self().rank()));
    }
  }

  /** Returns each rank's neighbours, or null if all may talk to all. */
  public @Nullable IntFunction<List<Integer>> topology() {
    return topology;
  }

  /** Ends the job if the losses that led to a new generation have disconnected the topology. */
  void check(int generation) {
    if (topology == null || checkedGeneration == generation) {
      return;
    }
    checkedGeneration = generation;
    Map<Integer, String> losses = membership.losses();
    Set<Integer> cutOff = unreachable(topology, losses.keySet());
    if (!cutOff.isEmpty()) {
      throw membership.stop(
          Report.Status.ABORTED,
          "the topology is disconnected, with no path from rank %d to ranks %s, because %s"
              .formatted(membership.self().rank(), cutOff, String.join("; ", losses.values())));
    }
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

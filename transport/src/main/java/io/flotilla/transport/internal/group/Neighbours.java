package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Gossip;
import io.flotilla.transport.internal.collective.Payload;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.RoundCoordinator;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BooleanSupplier;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/** Whom a communicator gossips with, as the group changes around it. */
final class Neighbours {
  /** Each rank's neighbours, or null if all may talk to all. */
  @Nullable IntFunction<List<Integer>> topology;

  private final Group group;
  private final RoundCoordinator coordinator;
  private final int communicator;
  private final ProgressEngine engine;
  private final Gossip gossip;
  private final Map<Member, Gossip.Edge> known = new HashMap<>();
  private final List<Member> partners = new ArrayList<>();
  private final List<Gossip.Edge> edges = new ArrayList<>();
  private final BooleanSupplier cutMissing = this::cutMissing;
  private long sequence;
  private int seenGeneration;

  Neighbours(Group group, int communicator, ProgressEngine engine) {
    this.group = group;
    this.communicator = communicator;
    this.engine = engine;
    coordinator = group.coordinator;
    gossip = new Gossip(engine.traffic);
  }

  /** Mixes with those of the given ranks that are there, by the given weights. */
  void mix(long sequence, long step, Payload payload, int[] ranks, double[] weights) {
    this.sequence = sequence;
    partners.clear();
    edges.clear();
    for (int i = 0; i < ranks.length; i++) {
      Member partner;
      synchronized (group.membership) {
        partner = coordinator.partner(communicator, sequence, ranks[i]);
      }
      if (partner != null) {
        partners.add(partner);
        edges.add(edgeTo(partner).begin(weights[i]));
      }
    }
    engine.goOnWhile(cutMissing);
    engine.traffic.begin(sequence, 0, 0, 0, step);
    gossip.mix(payload, edges);
  }

  /** Ends the job if a new generation's losses have cut the topology. It needs the lock. */
  void checkConnected() {
    if (topology == null || seenGeneration == coordinator.generation()) {
      return;
    }
    seenGeneration = coordinator.generation();
    known.clear();
    Map<Integer, String> losses = group.membership.losses();
    Set<Integer> cutOff =
        TreeNode.unreachable(group.self.rank(), group.settings.size(), losses.keySet(), topology);
    if (!cutOff.isEmpty()) {
      throw group.abort(
          "the topology is disconnected, with no path from rank %d to ranks %s, because %s"
              .formatted(group.self.rank(), cutOff, String.join("; ", losses.values())));
    }
  }

  private Gossip.Edge edgeTo(Member partner) {
    Gossip.Edge edge = known.get(partner);
    if (edge == null) {
      edge = new Gossip.Edge(engine.links.from(partner), engine.links.to(partner));
      known.put(partner, edge);
    }
    return edge;
  }

  private boolean cutMissing() {
    for (int i = 0; i < edges.size(); i++) {
      Member partner = partners.get(i);
      if (!partner.equals(coordinator.partner(communicator, sequence, partner.rank()))) {
        edges.get(i).cut();
      }
    }
    return true;
  }
}

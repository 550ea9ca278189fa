package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Gossip;
import io.flotilla.transport.internal.membership.GossipLoop;
import io.flotilla.transport.internal.membership.Member;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Moves the data of a gossip round, with the partners that its loop picks. */
final class GossipRound implements GossipLoop.Mixer {
  private final ProgressEngine engine;
  private final FiniteCheck finite;
  private final Gossip gossip;
  private final Map<Member, Gossip.Edge> known = new HashMap<>();
  private final List<Gossip.Edge> edges = new ArrayList<>();
  private long step;
  private Payload payload = new Payload();
  private double[] weights = {};

  GossipRound(ProgressEngine engine, FiniteCheck finite) {
    this.engine = engine;
    this.finite = finite;
    gossip = new Gossip(engine.traffic);
  }

  /** Sets what the next round mixes, and the weight of each rank that its loop is given. */
  void prepare(long step, Payload payload, double[] weights) {
    this.step = step;
    this.payload = payload;
    this.weights = weights;
  }

  /** Lets go of the links, some of which may have been closed. */
  void forgetLinks() {
    known.clear();
  }

  @Override
  public void begin(long sequence) {
    edges.clear();
    engine.traffic.begin(sequence, 0, 0, 0, step);
  }

  @Override
  public void add(int index, Member partner) {
    Gossip.Edge edge = known.get(partner);
    if (edge == null) {
      edge = new Gossip.Edge(engine.links.from(partner), engine.links.to(partner));
      known.put(partner, edge);
    }
    edges.add(edge.begin(weights[index]));
  }

  @Override
  public void cut(int partner) {
    edges.get(partner).cut();
  }

  @Override
  public boolean mix() {
    gossip.mix(payload.buffers, edges);
    finite.check(step, payload);
    return true;
  }
}

package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.AllToAll;
import io.flotilla.transport.internal.collective.QuantizedMean;
import io.flotilla.transport.internal.collective.Ring;
import io.flotilla.transport.internal.membership.Member;
import java.util.List;

/** Averages among some workers as equals: round a ring, or all to all for what is rounded. */
final class FlatMean {
  private final Member self;
  private final Links links;
  private final Ring ring;
  private final QuantizedMean quantized;

  FlatMean(Member self, ProgressEngine engine) {
    this.self = self;
    links = engine.links;
    ring = new Ring(engine.traffic);
    quantized = new QuantizedMean(engine.traffic);
  }

  /** Writes the mean of the members' inputs to the outputs. This worker is one of them. */
  void allReduce(Payload payload, List<Member> members) {
    if (members.size() == 1) {
      payload.keepInput();
      return;
    }
    int place = members.indexOf(self);
    if (payload.bits > 0) {
      List<AllToAll.Peer> peers =
          members.stream()
              .filter(member -> !member.equals(self))
              .map(member -> new AllToAll.Peer(links.from(member), links.to(member)))
              .toList();
      quantized.allReduceMean(payload.rounded, payload.errors, payload.bits, peers, place);
    }
    ring.allReduceMean(
        payload.exact,
        place,
        members.size(),
        links.from(along(members, -1)),
        links.to(along(members, 1)));
  }

  void openRing(List<Member> members) {
    links.from(along(members, -1));
    links.to(along(members, 1));
  }

  private Member along(List<Member> members, int places) {
    return members.get(Math.floorMod(members.indexOf(self) + places, members.size()));
  }
}

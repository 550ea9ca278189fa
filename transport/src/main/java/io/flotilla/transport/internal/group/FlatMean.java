package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Ring;
import io.flotilla.transport.internal.membership.Member;
import java.util.List;

/** Averages among some workers as equals: round a ring, or all to all for what is rounded. */
final class FlatMean {
  private final Member self;
  private final Links links;
  private final Ring ring;
  private final RoundedMean rounded;

  FlatMean(Member self, ProgressEngine engine, RoundedMean rounded) {
    this.self = self;
    links = engine.links;
    ring = new Ring(engine.traffic);
    this.rounded = rounded;
  }

  /** Writes the mean of the members' inputs to the outputs. This worker is one of them. */
  void allReduce(Payload payload, List<Member> members) {
    if (members.size() == 1) {
      payload.keepInput();
      return;
    }
    rounded.allReduce(payload, members);
    ring.allReduceMean(
        payload.exact,
        members.indexOf(self),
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

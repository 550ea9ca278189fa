package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.AllToAll;
import io.flotilla.transport.internal.collective.QuantizedMean;
import io.flotilla.transport.internal.membership.Member;
import java.util.List;

/** Averages the rounded values of a payload, all to all, so that each is rounded only twice. */
final class RoundedMean {
  private final Member self;
  private final Links links;
  private final QuantizedMean quantized;

  RoundedMean(Member self, ProgressEngine engine) {
    this.self = self;
    links = engine.links;
    quantized = new QuantizedMean(engine.traffic);
  }

  /** Averages among two or more members. It opens no link for a payload with no rounded value. */
  void allReduce(Payload payload, List<Member> members) {
    if (payload.bits == 0) {
      return;
    }
    List<AllToAll.Peer> peers =
        members.stream()
            .filter(member -> !member.equals(self))
            .map(member -> new AllToAll.Peer(links.from(member), links.to(member)))
            .toList();
    quantized.allReduceMean(
        payload.rounded, payload.errors, payload.bits, peers, members.indexOf(self));
  }
}

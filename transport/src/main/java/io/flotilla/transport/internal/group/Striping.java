package io.flotilla.transport.internal.group;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.lanes.Lanes;
import io.flotilla.transport.internal.lanes.StripedInbox;
import io.flotilla.transport.internal.membership.Member;
import java.io.IOException;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** Spreads a communicator's links over lanes. It leaves those of a transport with none alone. */
final class Striping {
  private final Group group;
  private final @Nullable Lanes lanes;
  private final Map<Member, StripedInbox> inboxes = new HashMap<>();

  Striping(Group group) {
    this.group = group;
    lanes = group.transport instanceof Lanes own ? own : null;
  }

  void beginRound() {
    if (lanes != null) {
      lanes.beginRound();
      inboxes.forEach((peer, inbox) -> inbox.resume());
    }
  }

  void endRound() {
    if (lanes != null) {
      lanes.endRound();
    }
  }

  /** Returns the sending end of a whole link, given that of its first lane. */
  Outbox widen(Outbox first, LinkOpener ends, Member peer) {
    return lanes == null || !lanes.stripesWith(peer)
        ? first
        : lanes.stripe(first, ends, group.self, peer, group.membership.members());
  }

  /** Returns the receiving end of a whole link, given that of its first lane. */
  Inbox widen(Inbox first, LinkOpener ends, Member peer) {
    if (lanes == null || !lanes.stripesWith(peer)) {
      return first;
    }
    StripedInbox inbox = lanes.stripe(first, ends, group.self, peer, group.membership.members());
    inboxes.put(peer, inbox);
    return inbox;
  }

  /** Returns what broke one lane from a peer, if anything did. */
  @Nullable IOException fault(Member peer) {
    StripedInbox inbox = inboxes.get(peer);
    return inbox == null ? null : inbox.fault();
  }

  void forget(Member peer) {
    inboxes.remove(peer);
  }
}

package io.flotilla.transport.internal.group;

import static java.util.stream.Collectors.toMap;

import com.google.common.collect.LinkedListMultimap;
import com.google.common.collect.Multimap;
import com.google.common.collect.Sets;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.collective.Incoming;
import io.flotilla.transport.internal.collective.Outgoing;
import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.membership.Member;
import java.io.IOException;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;

/** A communicator's links, each opened when first needed and sealed if it may leave the machine. */
final class Links {
  private final Group group;
  private final int communicator;
  private final Traffic traffic;
  private final Map<Member, Outgoing> outgoing = new HashMap<>();
  private final Map<Member, Incoming> incoming = new HashMap<>();
  private final List<Outgoing> all = new ArrayList<>();
  private final Multimap<Member, LateLink<?>> late = LinkedListMultimap.create();
  private final Striping striping;

  Links(Group group, int communicator, Traffic traffic) {
    this.group = group;
    this.communicator = communicator;
    this.traffic = traffic;
    striping = new Striping(group);
  }

  void beginRound() {
    striping.beginRound();
  }

  void endRound() {
    striping.endRound();
  }

  Outgoing to(Member peer) {
    Outgoing link = outgoing.get(peer);
    if (link == null) {
      LinkOpener ends = new LinkOpener(group, communicator, peer, true);
      LateLink.Opener<Outbox> opener =
          () -> ends.openOutbox(0, group.transport, peer.dataAddress());
      Outbox outbox;
      try {
        outbox = opener.open();
      } catch (IOException e) {
        outbox = later(peer, new LateLink.Out(opener, e));
      }
      link = new Outgoing(traffic, striping.widen(outbox, ends, peer), peer.rank());
      if (!peer.sharesHostWith(group.self)) {
        link.markAsLeavingHost();
      }
      outgoing.put(peer, link);
      all.add(link);
    }
    return link;
  }

  Incoming from(Member peer) {
    Incoming link = incoming.get(peer);
    if (link == null) {
      LinkOpener ends = new LinkOpener(group, communicator, peer, false);
      LateLink.Opener<Inbox> opener = () -> ends.openInbox(0, group.transport, peer.dataAddress());
      Inbox inbox;
      try {
        inbox = opener.open();
      } catch (IOException e) {
        inbox = later(peer, new LateLink.In(opener, e));
      }
      link = new Incoming(traffic, striping.widen(inbox, ends, peer), peer.rank());
      incoming.put(peer, link);
    }
    return link;
  }

  /** Pushes every link on. Returns the rank of one that still has messages to send, or -1. */
  int flush() {
    int pending = -1;
    for (int i = 0; i < all.size(); i++) {
      pending = all.get(i).flush() ? pending : all.get(i).rank();
    }
    return pending;
  }

  /** Closes the links of the members that are picked. Their keys are never used again. */
  void close(Predicate<Member> picked) {
    for (Member peer :
        Sets.union(outgoing.keySet(), incoming.keySet()).stream().filter(picked).toList()) {
      late.removeAll(peer);
      striping.forget(peer);
      Outgoing out = outgoing.remove(peer);
      if (out != null) {
        all.remove(out);
        out.close();
      }
      Incoming in = incoming.remove(peer);
      if (in != null) {
        in.close();
      }
    }
  }

  Map<Integer, Long> bytesSentByRank() {
    return all.stream().collect(toMap(Outgoing::rank, Outgoing::bytesSent, Long::sum));
  }

  /** Says which links broke, and how. */
  List<String> faults() {
    List<String> faults = new ArrayList<>();
    all.stream()
        .filter(out -> out.broken() != null)
        .forEach(out -> faults.add("to rank " + out.rank() + ": " + out.broken()));
    incoming.forEach((peer, in) -> {
      if (in.broken() != null) {
        faults.add("from rank " + in.rank() + ": " + in.broken());
      } else if (striping.fault(peer) != null) {
        faults.add("on a lane from rank " + in.rank() + ": " + striping.fault(peer));
      }
    });
    late.forEach((peer, link) -> {
      if (link.obstacle() != null) {
        faults.add(
            "with rank %d, which cannot be opened: %s".formatted(peer.rank(), link.obstacle()));
      }
    });
    return faults;
  }

  /**
   * Returns whether a link waits for a peer's name to resolve. That may take as long as joining
   * may, since records spread slowly and the JVM remembers a failed lookup for ten seconds.
   */
  boolean awaitsName(long nowNs) {
    long patienceNs = group.settings.joinTimeout().toNanos();
    return late.values().stream()
        .anyMatch(link ->
            link.obstacle() instanceof UnknownHostException && nowNs - link.sinceNs < patienceNs);
  }

  private <T extends LateLink<?>> T later(Member peer, T link) {
    late.put(peer, link);
    return link;
  }
}

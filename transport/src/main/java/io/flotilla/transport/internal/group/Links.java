package io.flotilla.transport.internal.group;

import static java.util.stream.Collectors.toMap;

import com.google.common.collect.Sets;
import com.google.common.hash.HashCode;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.collective.Incoming;
import io.flotilla.transport.internal.collective.Outgoing;
import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.seal.SealedLinks;
import java.io.IOException;
import java.nio.ByteBuffer;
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

  Links(Group group, int communicator, Traffic traffic) {
    this.group = group;
    this.communicator = communicator;
    this.traffic = traffic;
  }

  Outgoing to(Member peer) {
    Outgoing link = outgoing.get(peer);
    if (link == null) {
      Outbox outbox;
      try {
        outbox =
            group.transport.openOutbox(
                derive("link", group.self, peer).asLong(), peer.dataAddress());
      } catch (IOException e) {
        outbox = new Broken(e);
      }
      outbox =
          group.seals(peer)
              ? SealedLinks.sealing(outbox, derive("data", group.self, peer))
              : outbox;
      link = new Outgoing(traffic, outbox, peer.rank());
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
      Inbox inbox;
      try {
        inbox =
            group.transport.openInbox(
                derive("link", peer, group.self).asLong(), peer.dataAddress());
      } catch (IOException e) {
        inbox = new Broken(e);
      }
      inbox =
          group.seals(peer) ? SealedLinks.opening(inbox, derive("data", peer, group.self)) : inbox;
      link = new Incoming(traffic, inbox, peer.rank());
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
    incoming.values().stream()
        .filter(in -> in.broken() != null)
        .forEach(in -> faults.add("from rank " + in.rank() + ": " + in.broken()));
    return faults;
  }

  private HashCode derive(String purpose, Member sender, Member receiver) {
    return group.keys.derive(
        purpose,
        group.settings.jobId(),
        sender.salt(),
        receiver.salt(),
        Integer.toString(communicator));
  }

  /** A link that could not be opened, most likely because its peer has just died. */
  private record Broken(IOException cause) implements Outbox, Inbox {
    @Override
    public int maxMessageLength() {
      return 256;
    }

    @Override
    public ByteBuffer claim(int length) throws IOException {
      throw cause;
    }

    @Override
    public void commit() throws IOException {
      throw cause;
    }

    @Override
    public ByteBuffer poll() throws IOException {
      throw cause;
    }

    @Override
    public void release() {}

    @Override
    public void close() {}
  }
}

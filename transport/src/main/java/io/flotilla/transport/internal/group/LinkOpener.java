package io.flotilla.transport.internal.group;

import com.google.common.hash.HashCode;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.lanes.Lanes;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.seal.SealedLinks;
import java.io.IOException;

/**
 * Opens this worker's ends of one link, and seals them if they may leave the machine. Each lane has
 * an id and a key of its own, and so has the way back, on which a receiver asks for lanes.
 */
final class LinkOpener implements Lanes.Opener {
  private final Group group;
  private final int communicator;
  private final Member peer;

  /** Whether the link's data goes from this worker to the peer. */
  private final boolean sending;

  LinkOpener(Group group, int communicator, Member peer, boolean sending) {
    this.group = group;
    this.communicator = communicator;
    this.peer = peer;
    this.sending = sending;
  }

  @Override
  public Outbox openOutbox(int lane, Transport transport, String peerAddress) throws IOException {
    Outbox outbox = transport.openOutbox(derive("link", lane, !sending).asLong(), peerAddress);
    return group.seals(peer) ? SealedLinks.sealing(outbox, derive("data", lane, !sending)) : outbox;
  }

  @Override
  public Inbox openInbox(int lane, Transport transport, String peerAddress) throws IOException {
    Inbox inbox = transport.openInbox(derive("link", lane, sending).asLong(), peerAddress);
    return group.seals(peer) ? SealedLinks.opening(inbox, derive("data", lane, sending)) : inbox;
  }

  private HashCode derive(String purpose, int lane, boolean back) {
    return group.keys.derive(
        purpose + (back ? "/back" : "") + (lane == 0 ? "" : "/" + lane),
        group.settings.jobId(),
        (sending ? group.self : peer).salt(),
        (sending ? peer : group.self).salt(),
        Integer.toString(communicator));
  }
}

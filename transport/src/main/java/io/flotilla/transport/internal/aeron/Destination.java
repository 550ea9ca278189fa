package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.net.Sockets;
import java.net.InetSocketAddress;

/**
 * Where an outbox sends to, and from where.
 *
 * @param local the address and the ports that its sockets may have
 * @param mayOffload whether its sockets may have segmentation offload
 */
record Destination(
    long linkId,
    InetSocketAddress peer,
    TransportProvider.Context local,
    int sendBuffer,
    boolean mayOffload) {
  /** Returns the peer's address as a person would write it. */
  String name() {
    return Sockets.text(peer);
  }
}

package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.net.Sockets;
import java.net.InetSocketAddress;
import org.jspecify.annotations.Nullable;

/**
 * Where an outbox sends to, and from where.
 *
 * @param local the address and the ports that its sockets may have
 * @param tunnelPort the TCP port of the peer that may stand in for UDP, or zero
 * @param probed whether the probes of the path were answered
 * @param mayOffload whether its sockets may have segmentation offload
 * @param offloadFault why they may not, if a trial has shown that
 */
record Destination(
    long linkId,
    InetSocketAddress peer,
    TransportProvider.Context local,
    int sendBuffer,
    boolean mayOffload,
    @Nullable String offloadFault,
    int tunnelPort,
    boolean probed) {
  /** Returns the peer's address as a person would write it. */
  String name() {
    return Sockets.text(peer);
  }
}

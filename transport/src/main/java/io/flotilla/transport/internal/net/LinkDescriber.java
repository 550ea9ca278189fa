package io.flotilla.transport.internal.net;

import java.util.Optional;

/** A transport that can tell a person how its data travels. */
public interface LinkDescriber {
  /** Describes the newest link to the worker with a transport address, if there is one. */
  Optional<String> describeLinkTo(String peerAddress);

  /** Returns the host and the UDP port at which the worker with a transport address takes data. */
  default Optional<String> udpPortOf(String address) {
    return Optional.empty();
  }
}

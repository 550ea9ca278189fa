package io.flotilla.transport.internal.control;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.Interfaces;
import java.io.IOException;
import java.net.BindException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.List;

/**
 * Rank 0's attempts to listen at the rendezvous. Its name may be stale, or its port still taken.
 */
final class RendezvousHost {
  private final Settings settings;
  private final Endpoint endpoint;
  private final List<RendezvousAddress> addresses;
  private final ConnectionManager connections;
  private boolean listening;
  private String obstacle = "";

  /** With no addresses, rank 0 announces its own port, and so listens from the start. */
  RendezvousHost(
      Settings settings,
      Endpoint endpoint,
      List<RendezvousAddress> addresses,
      ConnectionManager connections) {
    this.settings = settings;
    this.endpoint = endpoint;
    this.addresses = addresses;
    this.connections = connections;
    listening = addresses.isEmpty();
  }

  boolean isListening() {
    return listening;
  }

  /** Says why the last attempt failed. */
  String obstacle() {
    return obstacle;
  }

  /** Returns the addresses at which this worker does not listen. */
  List<RendezvousAddress> unheld() {
    return addresses.stream().skip(listening ? 1 : 0).toList();
  }

  /** Does nothing on other ranks. If somebody else listens there, a call will tell who. */
  void tryToListen() throws IOException {
    if (listening || settings.rank() != 0) {
      return;
    }
    RendezvousAddress first = addresses.get(0);
    InetSocketAddress address = first.toListenAt();
    if (address == null) {
      obstacle = "the rendezvous " + first + " does not resolve";
      return;
    }
    InetAddress host = address.getAddress();
    boolean local = host.isAnyLocalAddress() || Interfaces.isLocal(host);
    if (!local && settings.advertise().isEmpty()) {
      obstacle =
          ("Rank 0 must run on the rendezvous host %s, but this host has %s. If that address is"
                  + " forwarded here, set FLOTILLA_ADVERTISE")
              .formatted(first, Interfaces.describe());
      checkArgument(settings.elastic() || first.mayMove(), "%s.", obstacle);
      return;
    }
    try {
      first.listen(
          connections,
          local ? address : new InetSocketAddress(endpoint.bindAddress(), address.getPort()));
      listening = true;
    } catch (BindException taken) {
      obstacle =
          "it cannot listen at the rendezvous %s: %s. Set FLOTILLA_RENDEZVOUS to a free port"
              .formatted(first, taken.getMessage());
    }
  }
}

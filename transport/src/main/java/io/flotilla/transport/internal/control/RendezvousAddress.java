package io.flotilla.transport.internal.control;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.Interfaces;
import io.flotilla.transport.internal.net.Lookup;
import io.flotilla.transport.internal.net.Sockets;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;

/**
 * An address at which workers look for each other. Founders meet at a job's first, and a restarted
 * worker tries them all. A name is looked up again for as long as it is needed.
 */
public final class RendezvousAddress {
  private static final long REFRESH_NS = MILLISECONDS.toNanos(250);

  private final HostAndPort name;
  private final boolean mayLeaveHost;
  private final Lookup lookup;
  private boolean onOtherKind;
  private long refreshedNs = System.nanoTime() - REFRESH_NS;

  private RendezvousAddress(HostAndPort name, boolean mayLeaveHost) {
    this.name = name;
    this.mayLeaveHost = mayLeaveHost;
    lookup = new Lookup(name, null);
  }

  /** Returns a job's addresses, once one of them resolves. A dead host may lose its name. */
  public static List<RendezvousAddress> resolve(Settings settings, long deadlineNs)
      throws IOException {
    checkArgument(
        !settings.rendezvous().isEmpty(),
        "%s workers need a place to meet: set FLOTILLA_RENDEZVOUS to host:port on rank 0's host",
        settings.size());
    List<RendezvousAddress> all =
        settings.rendezvous().stream()
            .map(name -> new RendezvousAddress(name, settings.mayLeaveHost()))
            .toList();
    while (all.stream().allMatch(address -> address.lookup.latest() == null)) {
      if (System.nanoTime() - deadlineNs > 0 || Thread.currentThread().isInterrupted()) {
        throw new UnknownHostException(
            "the rendezvous "
                + settings.rendezvous()
                + " of rank 0 does not resolve (see FLOTILLA_JOIN_TIMEOUT)");
      }
      all.forEach(RendezvousAddress::refresh);
      LockSupport.parkNanos(MILLISECONDS.toNanos(20));
    }
    for (RendezvousAddress address : all) {
      InetSocketAddress found = address.lookup.latest();
      if (found != null) {
        Endpoint.checkMayListen(settings, found.getAddress());
      }
    }
    return all;
  }

  /** Returns the host to route towards, or null if the addresses say nothing of the network. */
  public static @Nullable InetAddress hostOf(List<RendezvousAddress> all) {
    for (RendezvousAddress address : all) {
      InetSocketAddress found = address.latest();
      if (found != null && !address.isOwnName()) {
        return found.getAddress();
      }
    }
    return null;
  }

  /** Returns whether a name has both IPv4 and IPv6 addresses, so that the one taken is a guess. */
  public static boolean haveBothKinds(List<RendezvousAddress> all) {
    return all.stream().anyMatch(address -> address.otherKind() != null);
  }

  @Override
  public String toString() {
    return name.toString();
  }

  /** Returns null while the name is unknown, or leads where this job may not go. */
  @Nullable InetSocketAddress latest() {
    InetSocketAddress other = onOtherKind ? otherKind() : null;
    InetSocketAddress found = other == null ? lookup.latest() : other;
    return found != null && (mayLeaveHost || found.getAddress().isLoopbackAddress()) ? found : null;
  }

  /**
   * Takes note of a call that has failed. Unless the host itself refused it, the next goes to the
   * name's other kind of address, if it has one.
   */
  void onUnanswered(InetSocketAddress called, IOException cause) {
    if (called.equals(latest()) && !(cause instanceof ConnectException)) {
      onOtherKind = !onOtherKind;
    }
  }

  /** Listens at an address, and as far as it can at this host's others that the name has. */
  void listen(ConnectionManager connections, InetSocketAddress address) throws IOException {
    connections.listen(address);
    for (InetSocketAddress other : lookup.all()) {
      if (mayLeaveHost && !other.equals(address) && !other.getAddress().isLoopbackAddress()) {
        try {
          connections.listen(other);
        } catch (IOException | UnsupportedOperationException notHereOrHeld) {
          // Callers that cannot use the first address will say so.
        }
      }
    }
  }

  void refresh() {
    if (System.nanoTime() - refreshedNs >= REFRESH_NS) {
      refreshedNs = System.nanoTime();
      lookup.refresh();
    }
  }

  boolean mayMove() {
    return !lookup.isLiteral();
  }

  /** Returns where a worker on the named host listens. */
  @Nullable InetSocketAddress toListenAt() {
    if (isOwnName()) {
      return new InetSocketAddress(name.getPort());
    }
    return lookup.all().stream()
        .filter(address ->
            mayLeaveHost
                && Interfaces.isLocalLiteral(InetAddresses.toAddrString(address.getAddress())))
        .findFirst()
        .orElse(latest());
  }

  /** Returns the best address of the kind that the very best is not, or null. */
  private @Nullable InetSocketAddress otherKind() {
    List<InetSocketAddress> all = lookup.all();
    return all.stream()
        .filter(address -> mayLeaveHost && !address.getAddress().isLoopbackAddress())
        .filter(address -> !Sockets.isSameKind(address.getAddress(), all.get(0).getAddress()))
        .findFirst()
        .orElse(null);
  }

  /** Debian maps a host's own name to 127.0.1.1, which is not where other hosts will look. */
  private boolean isOwnName() {
    InetSocketAddress found = latest();
    return mayLeaveHost
        && mayMove()
        && found != null
        && found.getAddress().isLoopbackAddress()
        && !name.getHost().contains("localhost");
  }
}

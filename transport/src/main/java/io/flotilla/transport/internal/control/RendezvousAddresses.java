package io.flotilla.transport.internal.control;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.net.Sockets;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;

/**
 * The addresses at which workers look for each other.
 *
 * @param all founders meet at the first; a restarted worker tries them all
 * @param anyInterface whether rank 0 should listen on every interface, not on the first address
 */
public record RendezvousAddresses(List<InetSocketAddress> all, boolean anyInterface) {
  /** Looks the addresses up, waiting for a name that does not exist yet. */
  public static RendezvousAddresses resolve(Settings settings, long deadlineNs) throws IOException {
    checkArgument(
        !settings.rendezvous().isEmpty(),
        "%s workers need a place to meet: set FLOTILLA_RENDEZVOUS to host:port on rank 0's host",
        settings.size());
    while (true) {
      List<InetSocketAddress> found = new ArrayList<>();
      for (HostAndPort address : settings.rendezvous()) {
        try {
          found.add(Sockets.resolve(address));
        } catch (UnknownHostException e) {
          // Skipped if another will do: a dead host may lose its name.
        }
      }
      boolean complete = found.size() == settings.rendezvous().size();
      boolean halfTime = deadlineNs - System.nanoTime() < settings.joinTimeout().toNanos() / 2;
      if (complete || (!found.isEmpty() && halfTime)) {
        return new RendezvousAddresses(
            found, settings.mayLeaveHost() && isOwnName(settings, found.get(0)));
      }
      if (System.nanoTime() - deadlineNs > 0 || Thread.currentThread().isInterrupted()) {
        throw new UnknownHostException(
            "the rendezvous "
                + settings.rendezvous()
                + " of rank 0 does not resolve (see FLOTILLA_JOIN_TIMEOUT)");
      }
      LockSupport.parkNanos(MILLISECONDS.toNanos(200));
    }
  }

  /** Returns the host to route towards, or null if the address says nothing of the network. */
  public @Nullable InetAddress host() {
    return anyInterface ? null : all.get(0).getAddress();
  }

  /** Debian maps a host's own name to 127.0.1.1, which is not where other hosts will look. */
  private static boolean isOwnName(Settings settings, InetSocketAddress address) {
    String host = settings.rendezvous().get(0).getHost();
    return address.getAddress().isLoopbackAddress()
        && !InetAddresses.isInetAddress(host)
        && !host.contains("localhost");
  }
}

package io.flotilla.transport.internal.net;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.toSet;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Settings;
import java.io.IOException;
import java.net.Inet6Address;
import java.net.InetAddress;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Where a worker listens, how its peers name that place, and how long they may be silent. */
public record Endpoint(
    InetAddress bindAddress,
    String advertisedHost,
    List<Integer> ports,
    Map<String, String> options,
    Duration timeout)
    implements TransportProvider.Context {
  /** Has the default timeout. */
  public Endpoint(
      InetAddress bindAddress,
      String advertisedHost,
      List<Integer> ports,
      Map<String, String> options) {
    this(bindAddress, advertisedHost, ports, options, Settings.DEFAULT_TIMEOUT);
  }

  /**
   * Chooses the endpoint from which a worker reaches the rendezvous host.
   *
   * @param rendezvous null if it is not known yet
   */
  public static Endpoint choose(Settings settings, @Nullable InetAddress rendezvous)
      throws IOException {
    InetAddress address;
    if (settings.networkInterface().isPresent()) {
      address =
          Interfaces.matching(
              settings.networkInterface().get(), rendezvous instanceof Inet6Address);
    } else if (rendezvous != null) {
      address = Interfaces.towards(rendezvous);
    } else {
      address = settings.mayLeaveHost() ? Interfaces.outward() : InetAddress.getLoopbackAddress();
    }
    return at(settings, address);
  }

  /** Returns the endpoint at an address of this host. */
  public static Endpoint at(Settings settings, InetAddress address) {
    checkMayListen(settings, address);
    return new Endpoint(
        address,
        settings.advertise().orElse(InetAddresses.toAddrString(address)),
        rendezvousLast(settings),
        settings.transportOptions(),
        settings.timeout());
  }

  /** A transport opens before rank 0 listens, and must not take its port if another is free. */
  private static List<Integer> rendezvousLast(Settings settings) {
    Set<Integer> meeting =
        settings.rendezvous().stream().map(HostAndPort::getPort).collect(toSet());
    return settings.ports().stream().sorted(Comparator.comparing(meeting::contains)).toList();
  }

  /** Refuses an address beyond loopback, unless the job has a secret or trusts its network. */
  public static void checkMayListen(Settings settings, InetAddress address) {
    checkArgument(
        address.isLoopbackAddress() || settings.mayLeaveHost(),
        "Rank %s would have to use %s, which is beyond loopback. Give every worker the same"
            + " FLOTILLA_SECRET, or set FLOTILLA_TRUSTED_NETWORK=true to send in the clear.",
        settings.rank(),
        InetAddresses.toAddrString(address));
  }
}

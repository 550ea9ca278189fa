package io.flotilla.transport.internal.net;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.joining;

import com.google.common.base.Splitter;
import com.google.common.net.InetAddresses;
import com.google.common.primitives.Ints;
import java.io.IOException;
import java.math.BigInteger;
import java.net.Inet6Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.NetworkInterface;
import java.net.UnknownHostException;
import java.nio.channels.DatagramChannel;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.StringJoiner;

/** Picks among this host's network addresses. Nothing here sends a packet. */
public final class Interfaces {
  private Interfaces() {}

  /** Returns the local address from which the routing table reaches a host. */
  static InetAddress towards(InetAddress host) throws IOException {
    if (host.isLoopbackAddress()) {
      return host;
    }
    try (DatagramChannel probe = DatagramChannel.open(Sockets.family(host))) {
      probe.connect(new InetSocketAddress(host, 9));
      return ((InetSocketAddress) probe.getLocalAddress()).getAddress();
    } catch (IOException | UnsupportedOperationException e) {
      throw new IOException(
          ("no route to %s from %s. If some hosts lack IPv4 or IPv6, give FLOTILLA_RENDEZVOUS as an"
                  + " address of the kind that all have")
              .formatted(InetAddresses.toAddrString(host), describe()),
          e);
    }
  }

  static boolean hasRouteTo(InetAddress host) {
    try {
      towards(host);
      return true;
    } catch (IOException none) {
      return false;
    }
  }

  /** Returns the address that other hosts most likely know this one by. */
  static InetAddress outward() throws IOException {
    List<InetAddress> candidates = new ArrayList<>();
    for (NetworkInterface each : up()) {
      if (!each.isLoopback()) {
        candidates.addAll(usable(each));
      }
    }
    try {
      InetAddress named = InetAddress.getLocalHost();
      return candidates.contains(named) ? named : best(candidates, false);
    } catch (UnknownHostException e) {
      return best(candidates, false);
    }
  }

  /** Returns an address of the interface with this name, or in this subnet, or equal to this. */
  static InetAddress matching(String choice, boolean preferIpv6) throws IOException {
    List<InetAddress> matches = new ArrayList<>();
    for (NetworkInterface each : up()) {
      usable(each).stream()
          .filter(address -> each.getName().equals(choice) || inSubnet(address, choice))
          .forEach(matches::add);
    }
    checkArgument(
        !matches.isEmpty(),
        "FLOTILLA_INTERFACE is '%s', which matches no interface. This host has %s",
        choice,
        describe());
    return best(matches, preferIpv6);
  }

  /** Returns whether an address is this host's. */
  public static boolean isLocal(InetAddress address) throws IOException {
    return address.isLoopbackAddress() || NetworkInterface.getByInetAddress(address) != null;
  }

  /** Returns whether a host is written as an address of this one. A name may lead anywhere. */
  public static boolean isLocalLiteral(String host) {
    try {
      return InetAddresses.isInetAddress(host) && isLocal(InetAddresses.forString(host));
    } catch (IOException unknown) {
      return false;
    }
  }

  /** Returns the MTU of the interface that has an address. */
  static int mtu(InetAddress local) throws IOException {
    NetworkInterface owner =
        NetworkInterface.getByInetAddress(
            local.isLoopbackAddress() ? InetAddress.getLoopbackAddress() : local);
    return owner == null || owner.getMTU() <= 0 ? 1500 : owner.getMTU();
  }

  /** Lists the interfaces that are up, with their addresses and MTUs. */
  public static String describe() throws IOException {
    StringJoiner all = new StringJoiner(", ");
    for (NetworkInterface each : up()) {
      String addresses =
          usable(each).stream().map(InetAddresses::toAddrString).collect(joining(" "));
      all.add(each.getName() + " (" + addresses + ", MTU " + each.getMTU() + ")");
    }
    return all.toString();
  }

  private static List<NetworkInterface> up() throws IOException {
    List<NetworkInterface> up = new ArrayList<>();
    for (NetworkInterface each : Collections.list(NetworkInterface.getNetworkInterfaces())) {
      if (each.isUp()) {
        up.add(each);
      }
    }
    up.sort(Comparator.comparingInt(NetworkInterface::getIndex));
    return up;
  }

  /** Leaves out link-local addresses, and drops the scope, which means nothing to a peer. */
  private static List<InetAddress> usable(NetworkInterface owner) throws IOException {
    List<InetAddress> usable = new ArrayList<>();
    for (InetAddress address : Collections.list(owner.getInetAddresses())) {
      if (!address.isLinkLocalAddress()) {
        usable.add(InetAddress.getByAddress(address.getAddress()));
      }
    }
    return usable;
  }

  private static InetAddress best(List<InetAddress> candidates, boolean preferIpv6) {
    return candidates.stream()
        .min(Comparator.comparing(address -> address instanceof Inet6Address != preferIpv6))
        .orElse(InetAddress.getLoopbackAddress());
  }

  private static boolean inSubnet(InetAddress address, String subnet) {
    List<String> parts = Splitter.on('/').limit(2).splitToList(subnet);
    if (!InetAddresses.isInetAddress(parts.get(0))) {
      return false;
    }
    byte[] network = InetAddresses.forString(parts.get(0)).getAddress();
    int bits = 8 * network.length;
    Integer prefix = parts.size() == 1 ? Integer.valueOf(bits) : Ints.tryParse(parts.get(1));
    if (prefix == null || prefix < 0 || prefix > bits) {
      return false;
    }
    BigInteger difference = new BigInteger(1, network).xor(InetAddresses.toBigInteger(address));
    return network.length == address.getAddress().length
        && difference.shiftRight(bits - prefix).signum() == 0;
  }
}

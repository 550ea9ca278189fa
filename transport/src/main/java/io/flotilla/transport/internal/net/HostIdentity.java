package io.flotilla.transport.internal.net;

import com.google.common.hash.Hashing;
import io.flotilla.transport.TransportProvider;
import java.io.IOException;
import java.net.InetAddress;
import java.net.NetworkInterface;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;

/**
 * Names the host that a worker is on, by what its kernel says. An address is no evidence: two
 * machines may advertise that of one NAT, and one machine may have several.
 *
 * <p>A host is one network stack of one running kernel, so a container with a network of its own is
 * a host of its own.
 */
public final class HostIdentity {
  private static final int LENGTH = 16;

  private HostIdentity() {}

  /**
   * Returns a text that is equal for the workers of one host. On loopback each advertised name
   * counts as a host of its own, which is how one machine stands in for several.
   */
  public static String of(TransportProvider.Context endpoint) throws IOException {
    String standIn = endpoint.bindAddress().isLoopbackAddress() ? endpoint.advertisedHost() : "";
    return Hashing.sha256()
        .hashString(networkStack(endpoint.bindAddress()) + " " + standIn, StandardCharsets.UTF_8)
        .toString()
        .substring(0, LENGTH);
  }

  private static String networkStack(InetAddress bound) throws IOException {
    try {
      return Files.readString(Path.of("/proc/sys/kernel/random/boot_id")).strip()
          + Files.readSymbolicLink(Path.of("/proc/self/ns/net"));
    } catch (IOException notLinux) {
      NetworkInterface card = NetworkInterface.getByInetAddress(bound);
      return bound.getHostAddress()
          + Arrays.toString(card == null ? null : card.getHardwareAddress());
    }
  }
}

package io.flotilla.transport.internal.offload;

import com.google.common.primitives.Ints;
import com.sun.jna.Library;
import com.sun.jna.Native;
import com.sun.jna.Platform;
import io.flotilla.transport.internal.util.Logs;
import java.io.File;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.channels.DatagramChannel;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * Turns on Linux's UDP segmentation offload (from 4.18) and receive offload (from 5.0), with which
 * one system call carries dozens of datagrams. Elsewhere each method returns false.
 */
public final class UdpOffload {
  /** The most datagrams that every kernel takes in one write. */
  public static final int MAX_SEGMENTS = 64;

  private static final Logger log = Logs.of(UdpOffload.class);

  private static final int SOL_UDP = 17;
  private static final int UDP_SEGMENT = 103;
  private static final int UDP_GRO = 104;
  private static final int AF_INET = 2;
  private static final int AF_INET6 = 10;
  private static final int SOCKADDR_IN6_LENGTH = 28;

  private static final @Nullable Libc LIBC = load();

  private UdpOffload() {}

  private interface Libc extends Library {
    int getsockname(int descriptor, byte[] address, int[] length);

    int getsockopt(int descriptor, int level, int name, int[] value, int[] length);

    int setsockopt(int descriptor, int level, int name, int[] value, int length);
  }

  /** Has the kernel cut each longer write into datagrams of a length. Zero turns that off. */
  public static boolean segment(DatagramChannel socket, int datagram) {
    return set(socket, UDP_SEGMENT, datagram);
  }

  /** Lets one read return several datagrams of one sender, end to end. */
  public static boolean coalesce(DatagramChannel socket) {
    return set(socket, UDP_GRO, 1);
  }

  private static boolean set(DatagramChannel socket, int option, int value) {
    if (LIBC == null) {
      return false;
    }
    try {
      int descriptor = descriptorOf(LIBC, (InetSocketAddress) socket.getLocalAddress());
      return descriptor >= 0
          && LIBC.setsockopt(descriptor, SOL_UDP, option, new int[] {value}, Integer.BYTES) == 0;
    } catch (IOException e) {
      log.debug("Cannot set UDP option {}", option, e);
      return false;
    }
  }

  /** Java hides a socket's descriptor, but only one UDP socket can be bound to an address. */
  private static int descriptorOf(Libc libc, InetSocketAddress local) throws IOException {
    String[] open = new File("/proc/self/fd").list();
    for (String name : open == null ? new String[0] : open) {
      Integer descriptor = Ints.tryParse(name);
      // Only a UDP socket, on a kernel that has the offload, answers at this level.
      if (descriptor != null
          && local.equals(boundAddress(libc, descriptor))
          && libc.getsockopt(
                  descriptor, SOL_UDP, UDP_SEGMENT, new int[1], new int[] {Integer.BYTES})
              == 0) {
        return descriptor;
      }
    }
    return -1;
  }

  private static @Nullable InetSocketAddress boundAddress(Libc libc, int descriptor)
      throws IOException {
    byte[] address = new byte[SOCKADDR_IN6_LENGTH];
    if (libc.getsockname(descriptor, address, new int[] {address.length}) != 0) {
      return null;
    }
    int family = ByteBuffer.wrap(address).order(ByteOrder.nativeOrder()).getShort(0);
    int port = ByteBuffer.wrap(address).getChar(2);
    return switch (family) {
      case AF_INET -> at(Arrays.copyOfRange(address, 4, 8), port);
      case AF_INET6 -> at(Arrays.copyOfRange(address, 8, 24), port);
      default -> null;
    };
  }

  private static InetSocketAddress at(byte[] host, int port) throws IOException {
    return new InetSocketAddress(InetAddress.getByAddress(host), port);
  }

  private static @Nullable Libc load() {
    try {
      return Platform.isLinux() ? Native.load(Platform.C_LIBRARY_NAME, Libc.class) : null;
    } catch (LinkageError | RuntimeException e) {
      log.debug("Cannot call the C library, so UDP has no offload", e);
      return null;
    }
  }
}

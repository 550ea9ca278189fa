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
import java.net.SocketAddress;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.Objects;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * Sets options of a socket on Linux. Java hides its descriptor, so that is found by its addresses.
 */
final class Descriptors {
  private static final Logger log = Logs.of(Descriptors.class);
  private static final int AF_INET = 2;
  private static final int AF_INET6 = 10;
  private static final int SOCKADDR_IN6_LENGTH = 28;
  private static final @Nullable Libc LIBC = load();

  private Descriptors() {}

  private interface Libc extends Library {
    int getsockname(int descriptor, byte[] address, int[] length);

    int getpeername(int descriptor, byte[] address, int[] length);

    int setsockopt(int descriptor, int level, int name, int[] value, int length);
  }

  private interface AddressCall {
    int call(int descriptor, byte[] address, int[] length);
  }

  /**
   * Returns whether the kernel took the option. A socket of another protocol does not.
   *
   * @param peer null if the local address is enough to tell the socket
   */
  static boolean setOption(
      SocketAddress local, @Nullable SocketAddress peer, int level, int option, int value)
      throws IOException {
    Libc libc = LIBC;
    String[] open = new File("/proc/self/fd").list();
    if (libc == null || open == null) {
      return false;
    }
    for (String name : open) {
      Integer descriptor = Ints.tryParse(name);
      if (descriptor != null
          && local.equals(address(libc::getsockname, descriptor))
          && (peer == null || Objects.equals(peer, address(libc::getpeername, descriptor)))
          && libc.setsockopt(descriptor, level, option, new int[] {value}, Integer.BYTES) == 0) {
        return true;
      }
    }
    return false;
  }

  private static @Nullable InetSocketAddress address(AddressCall call, int descriptor)
      throws IOException {
    byte[] address = new byte[SOCKADDR_IN6_LENGTH];
    if (call.call(descriptor, address, new int[] {address.length}) != 0) {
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
      log.debug("Cannot call the C library, so sockets have only Java's options", e);
      return null;
    }
  }
}

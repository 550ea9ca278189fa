package io.flotilla.transport.internal.net;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.flotilla.transport.TransportProvider;
import java.io.IOException;
import java.net.BindException;
import java.net.Inet6Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ProtocolFamily;
import java.net.ServerSocket;
import java.net.SocketException;
import java.net.SocketOption;
import java.net.StandardProtocolFamily;
import java.net.StandardSocketOptions;
import java.net.UnknownHostException;
import java.nio.channels.DatagramChannel;
import java.nio.channels.NetworkChannel;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Opens sockets on a worker's own address and within its port range. */
public final class Sockets {
  private static final int BACKLOG = 4096;
  private static final int KEEP_ALIVE_SECONDS = 60;

  private static final int FIRST_LOW_PORT = 10_000;
  private static final int LOW_PORTS = 10_000;
  private static final AtomicInteger NEXT_LOW_PORT =
      new AtomicInteger(ThreadLocalRandom.current().nextInt(LOW_PORTS));

  private Sockets() {}

  /** Opens something on one port. */
  public interface Binder<T> {
    /** Throws {@link BindException} if the port is taken. */
    T bind(InetSocketAddress address) throws IOException;
  }

  /** Binds the first free port of the worker's range. */
  public static <T> T onFreePort(TransportProvider.Context endpoint, Binder<T> binder)
      throws IOException {
    BindException last = null;
    for (int port : endpoint.ports()) {
      try {
        return binder.bind(new InetSocketAddress(endpoint.bindAddress(), port));
      } catch (BindException e) {
        last = e;
      }
    }
    throw new IOException(
        "no free port on " + endpoint.bindAddress().getHostAddress() + ": widen FLOTILLA_PORTS",
        last);
  }

  /**
   * Returns a loopback port for a rendezvous: free now, and never the same twice running. It is
   * below the kernel's ephemeral ports, because another socket could be given one of those before
   * rank 0 binds it.
   */
  public static int freePort() throws IOException {
    for (int tries = 0; tries < LOW_PORTS; tries++) {
      int port = FIRST_LOW_PORT + NEXT_LOW_PORT.getAndIncrement() % LOW_PORTS;
      try (ServerSocket socket = new ServerSocket(port, 1, InetAddress.getLoopbackAddress())) {
        return socket.getLocalPort();
      } catch (BindException taken) {
        // Try the next.
      }
    }
    throw new BindException("no loopback port is free for the rendezvous");
  }

  /** Opens a non-blocking TCP listener. At the wildcard address it takes both IPv4 and IPv6. */
  public static ServerSocketChannel listen(InetSocketAddress address) throws IOException {
    InetAddress host = address.getAddress();
    ServerSocketChannel listener =
        host.isAnyLocalAddress()
            ? ServerSocketChannel.open()
            : ServerSocketChannel.open(family(host));
    try {
      listener.bind(address, BACKLOG).configureBlocking(false);
      return listener;
    } catch (IOException e) {
      listener.close();
      throw e;
    }
  }

  /** Opens a UDP socket. */
  public static DatagramChannel datagram(InetSocketAddress address) throws IOException {
    DatagramChannel socket = DatagramChannel.open(family(address.getAddress()));
    try {
      return socket.bind(address);
    } catch (IOException e) {
      socket.close();
      throw e;
    }
  }

  /** Starts a non-blocking TCP connection. */
  public static SocketChannel dial(InetSocketAddress address) throws IOException {
    SocketChannel socket;
    try {
      socket = SocketChannel.open(family(address.getAddress()));
    } catch (UnsupportedOperationException e) {
      throw new SocketException("this host has no IPv6, which " + text(address) + " needs");
    }
    try {
      tune(socket).connect(address);
      return socket;
    } catch (IOException e) {
      socket.close();
      throw e;
    }
  }

  /** Makes a connection non-blocking, and prompt with small messages. */
  public static SocketChannel tune(SocketChannel socket) throws IOException {
    socket.configureBlocking(false);
    return socket.setOption(StandardSocketOptions.TCP_NODELAY, true);
  }

  /** Keeps an idle connection known to NATs and firewalls, which forget one within minutes. */
  public static void keepAlive(SocketChannel socket) throws IOException {
    socket.setOption(StandardSocketOptions.SO_KEEPALIVE, true);
    // The option is found by its name, since a runtime may lack the module jdk.net.
    for (SocketOption<?> option : socket.supportedOptions()) {
      if (option.name().equals("TCP_KEEPIDLE")) {
        set(socket, option, KEEP_ALIVE_SECONDS);
      }
    }
  }

  private static <T> void set(SocketChannel socket, SocketOption<T> option, Object value)
      throws IOException {
    socket.setOption(option, option.type().cast(value));
  }

  /** Looks a host up, and returns the first of {@link #resolveAll}. */
  public static InetSocketAddress resolve(HostAndPort address, @Nullable InetAddress own)
      throws UnknownHostException {
    return resolveAll(address, own).get(0);
  }

  /**
   * Looks a host up. Addresses to which there is a route come first, and among them those of the
   * same kind as this worker's own, since its peers have most likely chosen alike.
   */
  static List<InetSocketAddress> resolveAll(HostAndPort address, @Nullable InetAddress own)
      throws UnknownHostException {
    return Stream.of(InetAddress.getAllByName(address.getHost()))
        .sorted(
            Comparator.comparing((InetAddress host) -> !Interfaces.hasRouteTo(host))
                .thenComparing(host -> own != null && !isSameKind(host, own)))
        .map(host -> new InetSocketAddress(host, address.getPort()))
        .toList();
  }

  /** Returns whether two addresses are both IPv4, or both IPv6. */
  public static boolean isSameKind(InetAddress one, InetAddress other) {
    return one instanceof Inet6Address == other instanceof Inet6Address;
  }

  /** Returns where a worker's sockets to a peer go, which is elsewhere if their kinds differ. */
  public static TransportProvider.Context facing(TransportProvider.Context own, InetAddress peer)
      throws IOException {
    return isSameKind(own.bindAddress(), peer)
        ? own
        : new Endpoint(Interfaces.towards(peer), own.advertisedHost(), own.ports(), own.options());
  }

  /** Writes an address and its port as a URI does. */
  public static String text(InetSocketAddress address) {
    return InetAddresses.toUriString(address.getAddress()) + ":" + address.getPort();
  }

  /** Returns the address under which peers reach a bound socket. */
  public static HostAndPort advertised(TransportProvider.Context endpoint, NetworkChannel socket)
      throws IOException {
    int port = ((InetSocketAddress) socket.getLocalAddress()).getPort();
    return HostAndPort.fromParts(endpoint.advertisedHost(), port);
  }

  /** Returns the UDP receive buffer that the kernel really grants: it clamps without a word. */
  public static int grantedReceiveBuffer(int wanted) throws IOException {
    return granted(StandardSocketOptions.SO_RCVBUF, wanted);
  }

  /** Returns the UDP send buffer that the kernel really grants. */
  public static int grantedSendBuffer(int wanted) throws IOException {
    return granted(StandardSocketOptions.SO_SNDBUF, wanted);
  }

  private static int granted(SocketOption<Integer> option, int wanted) throws IOException {
    try (DatagramChannel probe = DatagramChannel.open()) {
      return Math.min(wanted, probe.setOption(option, wanted).getOption(option));
    }
  }

  static ProtocolFamily family(InetAddress address) {
    return address instanceof Inet6Address
        ? StandardProtocolFamily.INET6
        : StandardProtocolFamily.INET;
  }
}

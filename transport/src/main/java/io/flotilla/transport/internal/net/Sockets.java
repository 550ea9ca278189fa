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
import java.net.SocketOption;
import java.net.StandardProtocolFamily;
import java.net.StandardSocketOptions;
import java.net.UnknownHostException;
import java.nio.channels.DatagramChannel;
import java.nio.channels.NetworkChannel;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;

/** Opens sockets on a worker's own address and within its port range. */
public final class Sockets {
  private static final int BACKLOG = 4096;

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

  /** Opens a non-blocking TCP listener. */
  public static ServerSocketChannel listen(InetSocketAddress address) throws IOException {
    ServerSocketChannel listener = ServerSocketChannel.open(family(address.getAddress()));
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
    SocketChannel socket = SocketChannel.open(family(address.getAddress()));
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

  /** Looks a host up. */
  public static InetSocketAddress resolve(HostAndPort address) throws UnknownHostException {
    return new InetSocketAddress(InetAddress.getByName(address.getHost()), address.getPort());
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

package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.net.Sockets;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.ArrayDeque;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.agrona.CloseHelper;

/**
 * The TCP port at which senders that UDP fails call, and the calls that no link has claimed yet.
 */
final class TunnelPort implements Closeable {
  private static final int MOST_UNCLAIMED = 64;
  private static final long PERIOD_NS = TimeUnit.MILLISECONDS.toNanos(2);

  final ServerSocketChannel listener;
  private final ArrayDeque<Tunnel> unclaimed = new ArrayDeque<>();
  private long polledNs = System.nanoTime();

  TunnelPort(TransportProvider.Context context) throws IOException {
    listener = Sockets.onFreePort(context, Sockets::listen);
  }

  int port() {
    return listener.socket().getLocalPort();
  }

  /** Now and then accepts calls, and hands over what they say. */
  void poll(Carrier.Reader reader, long nowNs) {
    if (nowNs - polledNs < PERIOD_NS) {
      return;
    }
    polledNs = nowNs;
    // Accepting only a few at a time keeps a flood of strangers from pushing out a real caller.
    for (int i = 0; i < MOST_UNCLAIMED / 8 && accept(); i++) {
      if (unclaimed.size() > MOST_UNCLAIMED) {
        unclaimed.remove().close(); // If this was a real worker, it will call again.
      }
    }
    if (!unclaimed.isEmpty()) {
      List.copyOf(unclaimed).forEach(tunnel -> tunnel.poll(reader));
      unclaimed.removeIf(tunnel -> !tunnel.isOpen());
    }
  }

  /** Gives up a call that has named its link, and returns false if that was done before. */
  boolean claim(Tunnel tunnel) {
    return unclaimed.remove(tunnel);
  }

  @Override
  public void close() {
    CloseHelper.quietClose(listener);
    unclaimed.forEach(Tunnel::close);
  }

  private boolean accept() {
    SocketChannel socket = null;
    try {
      socket = listener.accept();
      if (socket != null) {
        unclaimed.add(
            new Tunnel(Sockets.tune(socket), (InetSocketAddress) socket.getRemoteAddress()));
      }
      return socket != null;
    } catch (IOException hungUpOrOutOfDescriptors) {
      CloseHelper.quietClose(socket);
      return false;
    }
  }
}

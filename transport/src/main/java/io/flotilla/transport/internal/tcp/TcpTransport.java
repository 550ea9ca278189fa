package io.flotilla.transport.internal.tcp;

import com.google.common.net.HostAndPort;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.Interfaces;
import io.flotilla.transport.internal.net.LocalPaths;
import io.flotilla.transport.internal.net.Sockets;
import java.io.EOFException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Iterator;
import java.util.stream.Stream;
import org.agrona.BitUtil;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;

/** The sender of a link dials the receiver and says the link's id; messages follow. */
final class TcpTransport implements Transport, LocalPaths {
  /** Each message is preceded by its length, and padded, so that the next stays aligned. */
  static final int HEADER = Long.BYTES;

  static final int MAX_MESSAGE = (1 << 17) - HEADER;

  private static final int MAX_UNCLAIMED = 256;

  private final ServerSocketChannel listener;
  private final String address;
  private final Duration timeout;
  private final boolean mayIdle;
  private final ArrayDeque<Caller> unclaimed = new ArrayDeque<>();

  private record Caller(SocketChannel socket, ByteBuffer linkId) {}

  /**
   * Opens a transport.
   *
   * @param mayIdle whether its links may go unused for hours while the job runs, as a lane's may
   */
  TcpTransport(TransportProvider.Context context, boolean mayIdle) throws IOException {
    this.mayIdle = mayIdle;
    timeout = context instanceof Endpoint own ? own.timeout() : Settings.DEFAULT_TIMEOUT;
    listener = Sockets.onFreePort(context, Sockets::listen);
    address = Sockets.advertised(context, listener).toString();
  }

  @Override
  public String address() {
    return address;
  }

  @Override
  public Outbox openOutbox(long linkId, String peerAddress) throws IOException {
    return new TcpOutbox(
        Sockets.resolve(HostAndPort.fromString(peerAddress), listener.socket().getInetAddress()),
        linkId,
        timeout);
  }

  @Override
  public Inbox openInbox(long linkId, String peerAddress) {
    return new TcpInbox(this, linkId);
  }

  @Override
  public boolean staysOnMachine(String peerAddress) {
    return Stream.of(address, peerAddress)
        .allMatch(end -> Interfaces.isLocalLiteral(HostAndPort.fromString(end).getHost()));
  }

  @Override
  public synchronized void close() {
    CloseHelper.quietClose(listener);
    unclaimed.forEach(caller -> CloseHelper.quietClose(caller.socket()));
    unclaimed.clear();
  }

  static int framed(int length) {
    return BitUtil.align(HEADER + length, HEADER);
  }

  /** Returns the connection of a link, if its sender has called. */
  synchronized @Nullable SocketChannel callerOf(long linkId) throws IOException {
    // Accepting only a few at a time keeps a flood of strangers from pushing out a real caller.
    for (int i = 0; i < MAX_UNCLAIMED / 8; i++) {
      SocketChannel socket = listener.accept();
      if (socket == null) {
        break;
      }
      unclaimed.add(new Caller(Sockets.tune(socket), ByteBuffer.allocate(Long.BYTES)));
      if (unclaimed.size() > MAX_UNCLAIMED) {
        // If this was a real worker, it will dial again.
        CloseHelper.quietClose(unclaimed.remove().socket());
      }
    }
    for (Iterator<Caller> callers = unclaimed.iterator(); callers.hasNext(); ) {
      Caller caller = callers.next();
      try {
        if (caller.linkId().hasRemaining() && caller.socket().read(caller.linkId()) < 0) {
          throw new EOFException();
        }
        if (!caller.linkId().hasRemaining() && caller.linkId().getLong(0) == linkId) {
          if (mayIdle) {
            Sockets.keepAlive(caller.socket());
          }
          caller.socket().write(ByteBuffer.allocate(1));
          callers.remove();
          return caller.socket();
        }
      } catch (IOException hungUp) {
        CloseHelper.quietClose(caller.socket());
        callers.remove();
      }
    }
    return null;
  }
}

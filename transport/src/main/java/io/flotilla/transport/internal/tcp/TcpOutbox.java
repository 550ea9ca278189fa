package io.flotilla.transport.internal.tcp;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.offload.TcpRetransmits;
import java.io.EOFException;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.net.SocketException;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;

/** Sends nothing but the link's id until the receiver has answered that it took the call. */
final class TcpOutbox implements Outbox {
  private static final long REDIAL_NS = SECONDS.toNanos(2);

  private final InetSocketAddress peer;
  private final ByteBuffer linkId;
  private final ByteBuffer answer = ByteBuffer.allocate(1);
  private final ByteBuffer unsent =
      ByteBuffer.allocateDirect(TcpTransport.HEADER + TcpTransport.MAX_MESSAGE).limit(0);
  private final ByteBuffer message = unsent.duplicate();
  private final Duration timeout;
  private SocketChannel socket;
  private long dialledNs;

  TcpOutbox(InetSocketAddress peer, long linkId, Duration timeout) throws IOException {
    this.peer = peer;
    this.linkId = ByteBuffer.allocate(Long.BYTES).putLong(0, linkId);
    this.timeout = timeout;
    socket = dial();
  }

  @Override
  public int maxMessageLength() {
    return TcpTransport.MAX_MESSAGE;
  }

  @Override
  public @Nullable ByteBuffer claim(int length) throws IOException {
    if (!answered() || !flush()) {
      return null;
    }
    unsent.clear().putLong(0, length).limit(0);
    return message.limit(TcpTransport.HEADER + length).position(TcpTransport.HEADER);
  }

  @Override
  public void commit() throws IOException {
    int length = (int) unsent.clear().getLong(0);
    socket.write(unsent.limit(TcpTransport.framed(length)));
  }

  @Override
  public boolean flush() throws IOException {
    if (unsent.hasRemaining()) {
      socket.write(unsent);
    }
    return !unsent.hasRemaining();
  }

  @Override
  public void close() {
    CloseHelper.quietClose(socket);
  }

  private boolean answered() throws IOException {
    if (answer.hasRemaining() && connected()) {
      try {
        socket.write(linkId);
        if (socket.read(answer) < 0) {
          throw new EOFException();
        }
      } catch (IOException turnedAway) {
        socket.close();
        socket = dial();
      }
    }
    return !answer.hasRemaining();
  }

  /** Only a refusal ends the calls. Any other failure may be that of an outage. */
  private boolean connected() throws IOException {
    if (socket.isConnected()) {
      return true;
    }
    try {
      if (socket.isConnectionPending() && socket.finishConnect()) {
        if (!peer.getAddress().isLoopbackAddress()) {
          TcpRetransmits.bound(socket, timeout);
        }
        return true;
      }
    } catch (ConnectException refused) {
      throw refused;
    } catch (SocketException unreachable) {
      socket.close();
    }
    if (System.nanoTime() - dialledNs > REDIAL_NS) {
      socket.close();
      socket = dial();
    }
    return false;
  }

  private SocketChannel dial() throws IOException {
    dialledNs = System.nanoTime();
    linkId.clear();
    try {
      return Sockets.dial(peer);
    } catch (ConnectException refused) {
      throw refused;
    } catch (SocketException unreachable) {
      return SocketChannel.open();
    }
  }
}

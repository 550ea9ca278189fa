package io.flotilla.transport.internal.tcp;

import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.net.Sockets;
import java.io.EOFException;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;

/** Sends nothing but the link's id until the receiver has answered that it took the call. */
final class TcpOutbox implements Outbox {
  private final InetSocketAddress peer;
  private final ByteBuffer linkId;
  private final ByteBuffer answer = ByteBuffer.allocate(1);
  private final ByteBuffer unsent =
      ByteBuffer.allocateDirect(TcpTransport.HEADER + TcpTransport.MAX_MESSAGE).limit(0);
  private final ByteBuffer message = unsent.duplicate();
  private SocketChannel socket;

  TcpOutbox(InetSocketAddress peer, long linkId) throws IOException {
    this.peer = peer;
    this.linkId = ByteBuffer.allocate(Long.BYTES).putLong(0, linkId);
    socket = Sockets.dial(peer);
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
    if (answer.hasRemaining() && socket.finishConnect()) {
      try {
        socket.write(linkId);
        if (socket.read(answer) < 0) {
          throw new EOFException();
        }
      } catch (IOException turnedAway) {
        socket.close();
        socket = Sockets.dial(peer);
        linkId.clear();
      }
    }
    return !answer.hasRemaining();
  }
}

package io.flotilla.transport.internal.tcp;

import io.flotilla.transport.Transport.Inbox;
import java.io.EOFException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;

/** Cuts a connection's bytes back into messages. */
final class TcpInbox implements Inbox {
  private static final int HEADER = TcpTransport.HEADER;

  private final TcpTransport transport;
  private final long linkId;
  private final ByteBuffer received =
      ByteBuffer.allocateDirect(TcpTransport.MAX_MESSAGE + 2 * HEADER);
  private final ByteBuffer message = received.duplicate();
  private @Nullable SocketChannel socket;
  private int start;
  private int next;

  TcpInbox(TcpTransport transport, long linkId) {
    this.transport = transport;
    this.linkId = linkId;
  }

  @Override
  public @Nullable ByteBuffer poll() throws IOException {
    if (socket == null) {
      socket = transport.callerOf(linkId);
    }
    if (socket == null) {
      return null;
    }
    if (!hasMessage()) {
      if (start > 0) {
        received.flip().position(start).compact();
        start = 0;
      }
      if (socket.read(received) < 0) {
        throw new EOFException("the peer closed the connection");
      }
      if (!hasMessage()) {
        return null;
      }
    }
    return message.limit(start + HEADER + (int) received.getLong(start)).position(start + HEADER);
  }

  @Override
  public void release() {
    start = next;
  }

  @Override
  public void close() {
    CloseHelper.quietClose(socket);
  }

  private boolean hasMessage() throws IOException {
    if (received.position() - start < HEADER) {
      return false;
    }
    long length = received.getLong(start);
    if (length < 0 || length > TcpTransport.MAX_MESSAGE) {
      throw new IOException("the peer sent a message of impossible length " + length);
    }
    next = start + TcpTransport.framed((int) length);
    return next <= received.position();
  }
}

package io.flotilla.transport.internal.aeron;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.EOFException;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import org.agrona.CloseHelper;
import org.agrona.DirectBuffer;
import org.agrona.concurrent.UnsafeBuffer;

/**
 * One end of a TCP connection that carries a stream's frames where UDP does not. Each frame says
 * its own length, so they simply follow each other.
 */
final class Tunnel implements Carrier {
  /** It holds a whole frame after any part of one. */
  private static final int BUFFER = 2 * Frames.LONGEST;

  /** This is enough for pings and status messages, and is all that a stranger can make us hold. */
  private static final int SMALL_BUFFER = 4 << 10;

  final SocketChannel socket;

  /** The other end. */
  final InetSocketAddress peer;

  private final UnsafeBuffer view = new UnsafeBuffer();
  private ByteBuffer unsent = ByteBuffer.allocate(0);
  private ByteBuffer received = ByteBuffer.allocate(SMALL_BUFFER);
  private int receivedLength;

  /** Takes over a non-blocking socket, which may still be connecting. */
  Tunnel(SocketChannel socket, InetSocketAddress peer) {
    this.socket = socket;
    this.peer = peer;
  }

  /** Makes room for data frames. */
  void widen() {
    received = ByteBuffer.allocateDirect(BUFFER).put(0, received.clear(), 0, receivedLength);
  }

  boolean isOpen() {
    return socket.isOpen();
  }

  /** Returns whether the socket has taken all that was written. */
  boolean isFlushed() {
    return !unsent.hasRemaining();
  }

  @Override
  public int write(ByteBuffer log, DirectBuffer headers, int from, int to) {
    return offer(log.limit(to).position(from)) ? to : from;
  }

  @Override
  public void send(ByteBuffer frame) {
    offer(frame);
  }

  @Override
  public boolean poll(Reader reader) {
    try {
      int read =
          flush() || socket.isConnected()
              ? socket.read(received.clear().position(receivedLength))
              : 0;
      if (read == 0) {
        return false;
      } else if (read < 0) {
        throw new EOFException();
      }
      int end = receivedLength + read;
      ByteBuffer bytes = received;
      receivedLength = end; // The reader may widen the buffer.
      int taken = reader.read(this, bytes, 0, end);
      view.wrap(bytes);
      if (Frames.wholeLength(view, taken, end) != 0 || end - taken == received.capacity()) {
        throw new IOException("these are no frames");
      }
      receivedLength = end - taken;
      received.clear().limit(end).position(taken).compact();
      return true;
    } catch (IOException broken) {
      close(); // The sender calls again, and repeats what had not been read.
      return false;
    }
  }

  @Override
  public void close() {
    CloseHelper.quietClose(socket);
    unsent.limit(0);
  }

  /** Takes all the bytes or none, so that no frame is ever cut. */
  @CanIgnoreReturnValue
  private boolean offer(ByteBuffer bytes) {
    try {
      if (!flush()) {
        return false;
      }
      socket.write(bytes);
    } catch (IOException broken) {
      close();
      return false;
    }
    if (bytes.hasRemaining()) {
      if (unsent.capacity() < bytes.remaining()) {
        unsent = ByteBuffer.allocateDirect(Frames.LONGEST);
      }
      unsent.clear().put(bytes).flip();
    }
    return true;
  }

  /** Returns whether the socket is connected, and has taken all that was written. */
  private boolean flush() throws IOException {
    if (!socket.isOpen() || !socket.finishConnect()) {
      return false;
    } else if (unsent.hasRemaining()) {
      socket.write(unsent);
    }
    return isFlushed();
  }
}

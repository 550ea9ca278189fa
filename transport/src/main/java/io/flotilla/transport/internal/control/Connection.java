package io.flotilla.transport.internal.control;

import static java.util.Objects.requireNonNull;

import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.seal.JobKeys;
import java.io.EOFException;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.SocketChannel;
import java.util.ArrayDeque;
import java.util.Queue;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;

/** One non-blocking control connection. */
final class Connection {
  private static final int MAX_QUEUED_BYTES = 64 << 20;

  final SocketChannel socket;
  final Codec codec;
  final long openedNs = System.nanoTime();

  /** Where we called, or null if the other side did. */
  final @Nullable InetSocketAddress dialled;

  /** What the other side said of itself, once it has proved that it knows the secret. */
  Message.@Nullable Introduction peer;

  /** When bytes last came. */
  long heardNs = openedNs;

  private final SelectionKey key;
  private final Queue<ByteBuffer> unsent = new ArrayDeque<>();
  private long queuedBytes;
  private boolean hangingUp;

  Connection(
      SocketChannel socket, Selector selector, JobKeys keys, @Nullable InetSocketAddress dialled)
      throws IOException {
    this.socket = socket;
    this.dialled = dialled;
    codec = new Codec(keys);
    key = socket.register(selector, SelectionKey.OP_CONNECT, this);
    queue(codec.greeting());
  }

  Member member() {
    return requireNonNull(peer).member();
  }

  void send(Message message) {
    send(message.encode());
  }

  void send(byte[] message) {
    if (!hangingUp) {
      queue(codec.frame(message));
    }
  }

  /**
   * Ends our side after what is queued. Closing outright could destroy what the peer has yet to
   * read.
   */
  void hangUp() {
    hangingUp = true;
    flush();
  }

  void flush() {
    if (!socket.isConnected() || !key.isValid()) {
      return;
    }
    try {
      while (!unsent.isEmpty()) {
        queuedBytes -= socket.write(unsent.element());
        if (unsent.element().hasRemaining()) {
          break;
        }
        unsent.remove();
      }
      if (queuedBytes > MAX_QUEUED_BYTES || (hangingUp && unsent.isEmpty())) {
        throw new EOFException();
      }
    } catch (IOException noMoreWriting) {
      // We keep reading, because the peer's last report may still be in the buffer.
      hangingUp = true;
      unsent.clear();
      CloseHelper.quietClose(socket::shutdownOutput);
    }
    key.interestOps(SelectionKey.OP_READ | (unsent.isEmpty() ? 0 : SelectionKey.OP_WRITE));
  }

  private void queue(ByteBuffer bytes) {
    unsent.add(bytes);
    queuedBytes += bytes.remaining();
    flush();
  }
}

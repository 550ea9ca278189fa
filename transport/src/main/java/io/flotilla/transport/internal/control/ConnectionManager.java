package io.flotilla.transport.internal.control;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.seal.JobKeys;
import java.io.Closeable;
import java.io.EOFException;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.SocketTimeoutException;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;

/** A worker's control sockets, on one selector. One thread at a time uses it. */
final class ConnectionManager implements Closeable {
  private static final int MAX_UNPROVEN = 512;
  private static final int READS_PER_TURN = 16;
  private static final long INTRODUCTION_NS = SECONDS.toNanos(10);
  private static final long HANG_UP_NS = SECONDS.toNanos(1);

  /** Is told of connections and their messages. */
  interface Listener {
    Message.Introduction introduction();

    void onIntroduced(Connection connection);

    void onMessage(Connection connection, Message message) throws IOException;

    void onClosed(Connection connection, IOException cause);
  }

  private final Selector selector = Selector.open();
  private final JobKeys keys;
  private final Set<Connection> unproven = new LinkedHashSet<>();
  private final Set<Connection> introduced = new LinkedHashSet<>();
  private @Nullable Listener listener;

  ConnectionManager(JobKeys keys) throws IOException {
    this.keys = keys;
  }

  void handTo(Listener listener) {
    this.listener = listener;
  }

  ServerSocketChannel listen(InetSocketAddress address) throws IOException {
    ServerSocketChannel listener = Sockets.listen(address);
    listener.register(selector, SelectionKey.OP_ACCEPT);
    return listener;
  }

  Connection dial(InetSocketAddress address) throws IOException {
    return add(new Connection(Sockets.dial(address), selector, keys, address));
  }

  List<Connection> introduced() {
    return List.copyOf(introduced);
  }

  /** Waits for something to happen, and tells the listener. */
  void poll(long waitMs) throws IOException {
    selector.select(Math.max(1, waitMs));
    List<SelectionKey> ready = List.copyOf(selector.selectedKeys());
    selector.selectedKeys().clear();
    for (SelectionKey key : ready) {
      if (key.isValid() && key.attachment() instanceof Connection connection) {
        serve(connection);
      } else if (key.isValid()) {
        accept((ServerSocketChannel) key.channel());
      }
    }
    while (!unproven.isEmpty()) {
      Connection oldest = unproven.iterator().next();
      if (unproven.size() <= MAX_UNPROVEN
          && System.nanoTime() - oldest.openedNs < INTRODUCTION_NS) {
        break;
      }
      drop(oldest, new SocketTimeoutException("it did not answer"));
    }
  }

  /** Ends a {@link #poll} early. Any thread may call this. */
  void wake() {
    selector.wakeup();
  }

  void drop(Connection connection, IOException cause) {
    CloseHelper.quietClose(connection.socket);
    if ((unproven.remove(connection) || introduced.remove(connection)) && listener != null) {
      listener.onClosed(connection, cause);
    }
  }

  /** Lets the peers read what we sent last, briefly, and then closes everything. */
  @Override
  public void close() {
    if (!selector.isOpen()) {
      return;
    }
    listener = null;
    introduced.forEach(Connection::hangUp);
    long start = System.nanoTime();
    try {
      while (!introduced.isEmpty()
          && System.nanoTime() - start < HANG_UP_NS
          && !Thread.currentThread().isInterrupted()) {
        poll(10);
      }
    } catch (IOException e) {
      // The peers will notice that we are gone when our heartbeats stop.
    }
    selector.keys().forEach(key -> CloseHelper.quietClose(key.channel()));
    CloseHelper.quietClose(selector);
  }

  private Connection add(Connection connection) {
    unproven.add(connection);
    return connection;
  }

  private void accept(ServerSocketChannel listener) {
    SocketChannel socket = null;
    try {
      socket = listener.accept();
      if (socket != null) {
        add(new Connection(Sockets.tune(socket), selector, keys, null));
      }
    } catch (IOException e) {
      // The caller hung up, or we are out of descriptors. A real worker will call again.
      CloseHelper.quietClose(socket);
    }
  }

  private void serve(Connection connection) {
    try {
      if (!connection.socket.finishConnect()) {
        return;
      }
      connection.flush();
      for (int i = 0; i < READS_PER_TURN && connection.socket.isOpen(); i++) {
        int read = connection.socket.read(connection.codec.room());
        if (read < 0) {
          throw new EOFException("it closed the connection");
        } else if (read == 0) {
          return;
        }
        connection.heardNs = System.nanoTime();
        if (connection.codec.takeGreeting() && listener != null) {
          connection.send(listener.introduction());
        }
        for (Message message = connection.codec.next();
            message != null;
            message = connection.codec.next()) {
          deliver(connection, message);
        }
      }
    } catch (IOException e) {
      drop(connection, e);
    }
  }

  private void deliver(Connection connection, Message message) throws IOException {
    if (listener == null) {
      return;
    }
    if (connection.peer != null) {
      listener.onMessage(connection, message);
      return;
    }
    Message.Introduction own = listener.introduction();
    if (!(message instanceof Message.Introduction peer)
        || peer.member().id() == own.member().id()) {
      throw new IOException("it did not introduce itself");
    }
    if (!peer.jobId().equals(own.jobId())) {
      throw new Codec.Stranger(
          "its FLOTILLA_JOB_ID is '%s' on rank %d, but '%s' on rank %d"
              .formatted(peer.jobId(), peer.member().rank(), own.jobId(), own.member().rank()));
    }
    connection.peer = peer;
    unproven.remove(connection);
    introduced.add(connection);
    listener.onIntroduced(connection);
  }
}

package io.flotilla.transport.internal.net;

import com.google.common.collect.Iterables;
import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.flotilla.transport.internal.util.Threads;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * The address of a name that may move. A name server can take seconds to answer, and heartbeats
 * must not wait for that, so each lookup has a thread of its own.
 */
public final class Lookup {
  private final HostAndPort name;
  private final boolean literal;
  private final AtomicBoolean looking = new AtomicBoolean();
  private final @Nullable InetAddress own;
  private volatile List<InetSocketAddress> all = List.of();

  /**
   * Knows the address at once if the host is one, and otherwise after {@link #refresh}.
   *
   * @param own null, or an address whose kind is preferred
   */
  public Lookup(HostAndPort name, @Nullable InetAddress own) {
    this.own = own;
    this.name = name;
    literal = InetAddresses.isInetAddress(name.getHost());
    if (literal) {
      look();
    }
  }

  /** Returns whether the host was given as an address, which cannot move. */
  public boolean isLiteral() {
    return literal;
  }

  /** Returns the best address of the last answer, or null before the first. */
  public @Nullable InetSocketAddress latest() {
    return Iterables.getFirst(all, null);
  }

  /** Returns every address of the last answer, best first. */
  public List<InetSocketAddress> all() {
    return all;
  }

  /** Starts to look the name up, unless that is under way. */
  public void refresh() {
    if (!literal && !looking.getAndSet(true)) {
      Threads.start("flotilla-lookup", this::look);
    }
  }

  private void look() {
    try {
      all = Sockets.resolveAll(name, own);
    } catch (UnknownHostException e) {
      // The last answer stands, because an outage may have cut us off from the name server.
    } finally {
      looking.set(false);
    }
  }
}

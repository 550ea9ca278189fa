package io.flotilla.transport.internal.control;

import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.common.net.HostAndPort;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.net.Sockets;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.net.NoRouteToHostException;
import java.net.SocketException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Keeps a worker connected: to the members 1, 2, 4, 8 ... places on, to its gossip neighbours, and
 * to the rendezvous. A failed call is harmless, because reports are passed on over any path.
 */
final class Dialler {
  private static final long RETRY_NS = SECONDS.toNanos(1);

  private final ConnectionManager connections;
  private final MembershipMonitor membership;
  private final Member self;
  private final List<InetSocketAddress> unheld;
  private final Map<Connection, Member> calls = new HashMap<>();
  private final Set<InetSocketAddress> rendezvousCalls = new HashSet<>();
  private final Map<Member, Long> lastCallNs = new HashMap<>();
  private final Map<Member, InetSocketAddress> resolved = new HashMap<>();
  private final Set<Member> hungUp = new HashSet<>();
  private long lastRendezvousNs = System.nanoTime() - RETRY_NS;

  /** The rendezvous addresses are those that this worker may take over, and does not hold yet. */
  Dialler(
      ConnectionManager connections, MembershipMonitor membership, List<InetSocketAddress> unheld) {
    this.connections = connections;
    this.membership = membership;
    self = membership.self();
    this.unheld = new ArrayList<>(unheld);
  }

  void maintain(Collection<Connection> links, long nowNs) {
    if (membership.halt() != null) {
      return;
    }
    List<Member> alive =
        membership.members().stream().filter(m -> m.equals(self) || membership.isAlive(m)).toList();
    List<Integer> neighbours = membership.neighbours();
    Set<Member> wanted = new HashSet<>();
    for (int distance = 1; distance < alive.size(); distance *= 2) {
      wanted.add(alive.get((alive.indexOf(self) + distance) % alive.size()));
    }
    alive.stream().filter(member -> neighbours.contains(member.rank())).forEach(wanted::add);
    links.forEach(link -> wanted.remove(link.member()));
    for (Member member : wanted) {
      if (nowNs - lastCallNs.getOrDefault(member, nowNs - RETRY_NS) >= RETRY_NS) {
        call(member);
      }
    }
    if (nowNs - lastRendezvousNs >= RETRY_NS) {
      lastRendezvousNs = nowNs;
      unheld.removeIf(this::takeOver);
      if (alive.get(0).equals(self) && !membership.freeRanks().isEmpty()) {
        unheld.forEach(this::callRendezvous);
      }
    }
  }

  void onAnswered(Connection connection) {
    Member called = calls.remove(connection);
    if (called != null && !called.equals(connection.member())) {
      confirmDeath(called);
    }
    hungUp.remove(connection.member());
  }

  /** A closed connection alone does not prove a death. A port that then refuses a new call does. */
  void onClosed(Connection connection, IOException cause, boolean lastLink) {
    rendezvousCalls.remove(connection.dialled);
    Member called = calls.remove(connection);
    if (lastLink) {
      hungUp.add(connection.member());
      call(connection.member());
    } else if (called != null && cause instanceof ConnectException) {
      confirmDeath(called);
    } else if (called != null
        && hungUp.contains(called)
        && cause instanceof SocketException
        && !(cause instanceof NoRouteToHostException)) {
      call(called); // A dying process accepted the call, and then reset it.
    }
  }

  private void call(Member member) {
    if (!membership.isAlive(member) || calls.containsValue(member)) {
      return;
    }
    lastCallNs.put(member, System.nanoTime());
    try {
      InetSocketAddress address = resolved.get(member);
      if (address == null) {
        address = Sockets.resolve(HostAndPort.fromString(member.controlAddress()));
        resolved.put(member, address);
      }
      calls.put(connections.dial(address), member);
    } catch (ConnectException e) {
      confirmDeath(member);
    } catch (IOException | IllegalArgumentException unreachable) {
      // Its heartbeats may still come by way of another worker.
    }
  }

  private void confirmDeath(Member member) {
    if (hungUp.remove(member)) {
      membership.died(member, System.nanoTime());
    }
  }

  private boolean takeOver(InetSocketAddress rendezvous) {
    try {
      connections.listen(rendezvous);
      return true;
    } catch (IOException heldOrOnAnotherHost) {
      return false;
    }
  }

  /** A restarted rank 0 may be listening there, waiting for founders that will never come. */
  private void callRendezvous(InetSocketAddress rendezvous) {
    try {
      if (!rendezvousCalls.contains(rendezvous)) {
        connections.dial(rendezvous);
        rendezvousCalls.add(rendezvous);
      }
    } catch (IOException nobodyThere) {
      // It is tried again in a second.
    }
  }
}

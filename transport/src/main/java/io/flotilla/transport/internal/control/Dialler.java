package io.flotilla.transport.internal.control;

import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.common.net.HostAndPort;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.net.Lookup;
import java.io.IOException;
import java.net.ConnectException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.NoRouteToHostException;
import java.net.SocketException;
import java.net.SocketTimeoutException;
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
 *
 * <p>TCP doubles its waits during an outage, for data and for new calls alike. So a link that has
 * gone silent counts as missing, and a fresh call is made at each heartbeat until one gets through.
 */
final class Dialler {
  private static final long RETRY_NS = SECONDS.toNanos(1);
  private static final long CONNECT_NS = SECONDS.toNanos(3);

  private final ConnectionManager connections;
  private final MembershipMonitor membership;
  private final Member self;
  private final InetAddress bound;
  private final List<RendezvousAddress> unheld;
  private final long silentNs;
  private final Map<Connection, Member> calls = new HashMap<>();
  private final Set<InetSocketAddress> rendezvousCalls = new HashSet<>();
  private final Map<Member, Long> lastCallNs = new HashMap<>();
  private final Map<Member, Lookup> addresses = new HashMap<>();
  private final Set<Member> hungUp = new HashSet<>();
  private Set<Member> wanted = Set.of();
  private boolean mustCallRendezvous;
  private int wantedAtChange = -1;
  private long lastRendezvousNs = System.nanoTime() - RETRY_NS;

  /**
   * Makes no call yet.
   *
   * @param bound this worker's own address
   * @param unheld the rendezvous addresses that this worker may take over, and does not hold yet
   * @param silentNs how long a link may carry nothing before another is dialled
   */
  Dialler(
      ConnectionManager connections,
      MembershipMonitor membership,
      InetAddress bound,
      List<RendezvousAddress> unheld,
      long silentNs) {
    this.bound = bound;
    this.connections = connections;
    this.membership = membership;
    self = membership.self();
    this.unheld = new ArrayList<>(unheld);
    this.silentNs = silentNs;
  }

  /** Makes the calls that are due. Call it at each heartbeat. */
  void maintain(Collection<Connection> links, long nowNs) {
    if (membership.halt() != null) {
      return;
    }
    if (wantedAtChange != membership.changes()) {
      chooseWanted();
    }
    Set<Member> missing = new HashSet<>(wanted);
    Set<Member> silent = new HashSet<>();
    for (Connection link : links) {
      if (isSilent(link, nowNs)) {
        silent.add(link.member());
      } else {
        missing.remove(link.member());
      }
    }
    for (Connection call : List.copyOf(calls.keySet())) {
      if (!call.socket.isConnected() && nowNs - call.openedNs > CONNECT_NS) {
        connections.drop(call, new SocketTimeoutException("it did not answer"));
      }
    }
    for (Member member : missing) {
      if (silent.contains(member)
          || nowNs - lastCallNs.getOrDefault(member, nowNs - RETRY_NS) >= RETRY_NS) {
        call(member);
      }
    }
    if (nowNs - lastRendezvousNs >= RETRY_NS) {
      lastRendezvousNs = nowNs;
      unheld.removeIf(this::takeOver);
      if (mustCallRendezvous) {
        unheld.forEach(this::callRendezvous);
      }
    }
  }

  boolean isSilent(Connection link, long nowNs) {
    return nowNs - link.heardNs > silentNs;
  }

  void onAnswered(Connection connection) {
    Member called = calls.remove(connection);
    if (called != null && !called.equals(connection.member())) {
      confirmDeath(called);
    }
    hungUp.remove(connection.member());
    for (Connection call : List.copyOf(calls.keySet())) {
      if (connection.member().equals(calls.get(call)) && !call.socket.isConnected()) {
        connections.drop(call, new IOException("another call has been answered"));
      }
    }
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

  private void chooseWanted() {
    wantedAtChange = membership.changes();
    List<Member> alive =
        membership.members().stream().filter(m -> m.equals(self) || membership.isAlive(m)).toList();
    List<Integer> neighbours = membership.neighbours();
    wanted = new HashSet<>();
    for (int distance = 1; distance < alive.size(); distance *= 2) {
      wanted.add(alive.get((alive.indexOf(self) + distance) % alive.size()));
    }
    alive.stream().filter(member -> neighbours.contains(member.rank())).forEach(wanted::add);
    mustCallRendezvous = alive.get(0).equals(self) && !membership.freeRanks().isEmpty();
  }

  /** A call that has connected is left to be answered, since its peer may only be slow. */
  private void call(Member member) {
    if (!membership.isAlive(member)
        || calls.entrySet().stream()
            .anyMatch(
                call -> call.getValue().equals(member) && call.getKey().socket.isConnected())) {
      return;
    }
    try {
      Lookup lookup =
          addresses.computeIfAbsent(
              member, m -> new Lookup(HostAndPort.fromString(m.controlAddress()), bound));
      lookup.refresh();
      InetSocketAddress address = lookup.latest();
      if (address != null) {
        lastCallNs.put(member, System.nanoTime());
        calls.put(connections.dial(address), member);
      }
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

  private boolean takeOver(RendezvousAddress rendezvous) {
    InetSocketAddress address = rendezvous.toListenAt();
    if (address == null) {
      rendezvous.refresh();
      return false;
    }
    try {
      rendezvous.listen(connections, address);
      return true;
    } catch (IOException heldOrOnAnotherHost) {
      return false;
    }
  }

  /** A restarted rank 0 may be listening there, waiting for founders that will never come. */
  private void callRendezvous(RendezvousAddress rendezvous) {
    rendezvous.refresh();
    InetSocketAddress address = rendezvous.latest();
    try {
      if (address != null && !rendezvousCalls.contains(address)) {
        connections.dial(address);
        rendezvousCalls.add(address);
      }
    } catch (IOException nobodyThere) {
      // It is tried again in a second.
    }
  }
}

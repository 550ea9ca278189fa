package io.flotilla.transport.internal.control;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static java.util.stream.Collectors.joining;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.net.Interfaces;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.seal.JobKeys;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Finds the group. Rank 0 listens, the others call until it answers, and when all have come, or
 * enough, it tells each about all. A group that is running already takes the caller as a newcomer,
 * or refuses it.
 */
final class Rendezvous implements ConnectionManager.Listener {
  private static final long REDIAL_NS = MILLISECONDS.toNanos(50);
  private static final long GRACE_NS = SECONDS.toNanos(2);

  /** A job that may start short of workers waits for this long after the last that came. */
  private static final long STRAGGLERS_NS = SECONDS.toNanos(5);

  private final Settings settings;
  private final ConnectionManager connections;
  private final Message.Introduction own;
  private final RendezvousHost host;
  private final Function<Message.Welcome, Mesh> start;
  private final Map<Integer, Connection> arrived = new TreeMap<>();
  private final Set<InetSocketAddress> calling = new HashSet<>();
  private final long startNs = System.nanoTime();
  private @Nullable Mesh mesh;
  private @Nullable NotJoined failure;
  private String lastTrouble = "";
  private long lastDialNs = startNs - REDIAL_NS;
  private long lastArrivalNs = startNs;
  private boolean answered;
  private boolean hasMetRunningGroup;
  private boolean guessing;
  private @Nullable InetAddress rightAddress;

  Rendezvous(
      Settings settings,
      ConnectionManager connections,
      Message.Introduction own,
      RendezvousHost host,
      Function<Message.Welcome, Mesh> start) {
    this.settings = settings;
    this.connections = connections;
    this.own = own;
    this.host = host;
    guessing = own.guessedAddress();
    this.start = start;
  }

  Mesh await(long deadlineNs) throws IOException {
    connections.handTo(this);
    while (mesh == null) {
      long now = System.nanoTime();
      if (rightAddress != null) {
        throw new WrongAddress(rightAddress);
      }
      // Only rank 0 knows who is missing, so the workers that reached it wait longer, to be told.
      boolean late =
          now - deadlineNs > (answered ? settings.joinTimeout().toNanos() + GRACE_NS : 0);
      if (hasEnough() && (late || now - lastArrivalNs > STRAGGLERS_NS)) {
        return found();
      } else if (late) {
        fail(missingRanks().findFirst().orElse(0), missing());
      }
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("it was interrupted");
      } else if (failure != null) {
        throw failure;
      }
      dial();
      connections.poll(host.isListening() || answered ? 200 : 20);
    }
    return mesh;
  }

  @Override
  public Message.Introduction introduction() {
    return own;
  }

  @Override
  public void onIntroduced(Connection connection) {
    Message.Introduction peer = requireNonNull(connection.peer);
    String conflict = own.conflictWith(peer);
    int rank = peer.member().rank();
    hasMetRunningGroup |= !peer.group().isEmpty() && peer.pastJobs() == own.pastJobs();
    checkGuess(connection);
    // A running group is the judge of a conflict, because it may be the job before this one.
    if (conflict != null && peer.group().isEmpty()) {
      fail(Math.max(rank, settings.rank()), conflict);
    } else if (connection.dialled != null) {
      answered = true;
    } else if (host.isListening()
        && rightAddress == null
        && peer.group().isEmpty()
        && rank < settings.size()
        && !willComeAgain(connection, peer)) {
      lastArrivalNs = System.nanoTime();
      if (rank == 0 || arrived.putIfAbsent(rank, connection) != null) {
        fail(rank, duplicate(rank));
      } else if (arrived.size() == settings.size() - 1) {
        mesh = found();
      }
    }
  }

  @Override
  public void onMessage(Connection connection, Message message) {
    if (message instanceof Message.Welcome welcome && failure == null && rightAddress == null) {
      mesh = start.apply(welcome);
    } else if (message instanceof Message.Refusal refusal) {
      if (NANOSECONDS.toMillis(System.nanoTime() - startNs) < refusal.patienceMs()) {
        lastTrouble = refusal.reason();
        // Only a job that will never take this worker in says to keep trying for ever.
        hasMetRunningGroup &= refusal.patienceMs() != Long.MAX_VALUE;
      } else {
        fail(refusal.rank(), refusal.reason());
      }
    }
  }

  @Override
  public void onClosed(Connection connection, IOException cause) {
    arrived.values().remove(connection);
    if (connection.dialled != null) {
      calling.remove(connection.dialled);
      if (connection.heardNs == connection.openedNs) {
        InetSocketAddress called = connection.dialled;
        host.unheld().forEach(rendezvous -> rendezvous.onUnanswered(called, cause));
      }
      answered = false;
      lastTrouble = connection.peer == null ? "Last attempt: " + cause.getMessage() : lastTrouble;
      if (cause instanceof Codec.Stranger) {
        fail(
            settings.rank(),
            "the rendezvous "
                + connection.dialled
                + " belongs to another program or job: "
                + cause.getMessage());
      }
    } else if (cause instanceof Codec.Stranger) {
      // A stranger must not be able to end the job. But it may be a misconfigured worker, so
      // remember it for the error.
      lastTrouble = "A caller was turned away: " + cause.getMessage();
    }
  }

  static String duplicate(int rank) {
    return "duplicate rank " + rank + ": two workers have it. Give each its own FLOTILLA_RANK";
  }

  /** A restarted rank 0 must not found a second group beside the one that it has come back to. */
  private boolean hasEnough() {
    return host.isListening()
        && failure == null
        && !hasMetRunningGroup
        && arrived.size() + 1 >= settings.startWorkers();
  }

  private Mesh found() {
    List<Message.Introduction> founders = new ArrayList<>(List.of(own));
    arrived.values().forEach(each -> founders.add(requireNonNull(each.peer)));
    return start.apply(
        new Message.Welcome(
            JobKeys.salt(),
            founders.stream().map(Message.Introduction::member).toList(),
            founders.stream().map(Message.Introduction::pastJobs).toList()));
  }

  /**
   * A worker of another host shows which address of this one it calls. A worker that calls over
   * loopback takes the address of the one that answers, which is on the same host.
   */
  private void checkGuess(Connection connection) {
    InetAddress address = connection.socket.socket().getLocalAddress();
    String theirs = advertisedBy(connection.member());
    try {
      if (!address.isLoopbackAddress()) {
        settleOn(address);
      } else if (connection.dialled != null
          && InetAddresses.isInetAddress(theirs)
          && !theirs.equals(advertisedBy(own.member()))
          && Interfaces.isLocal(InetAddresses.forString(theirs))) {
        settleOn(InetAddresses.forString(theirs));
      }
    } catch (IOException e) {
      fail(settings.rank(), "it cannot list this host's addresses: " + e.getMessage());
    }
  }

  private void settleOn(InetAddress address) {
    if (guessing && !InetAddresses.toAddrString(address).equals(advertisedBy(own.member()))) {
      rightAddress = address;
    }
    guessing = false;
  }

  /**
   * Returns whether a caller will give up its guess: for this worker's address, or for the kind of
   * address that it has got through with.
   */
  private boolean willComeAgain(Connection connection, Message.Introduction peer) {
    InetAddress called = connection.socket.socket().getLocalAddress();
    String guess = advertisedBy(peer.member());
    if (!peer.guessedAddress()) {
      return false;
    }
    return called.isLoopbackAddress()
        ? settings.advertise().isEmpty() && !guess.equals(advertisedBy(own.member()))
        : InetAddresses.isInetAddress(guess)
            && !Sockets.isSameKind(InetAddresses.forString(guess), called);
  }

  private static String advertisedBy(Member member) {
    return HostAndPort.fromString(member.controlAddress()).getHost();
  }

  private void dial() throws IOException {
    if (System.nanoTime() - lastDialNs < REDIAL_NS) {
      return;
    }
    lastDialNs = System.nanoTime();
    host.tryToListen();
    for (RendezvousAddress rendezvous : host.unheld()) {
      if (!answered) {
        rendezvous.refresh();
      }
      InetSocketAddress address = rendezvous.latest();
      if (address == null || calling.contains(address)) {
        continue;
      }
      try {
        connections.dial(address);
        calling.add(address);
      } catch (IOException e) {
        rendezvous.onUnanswered(address, e);
        lastTrouble = "Last attempt: " + e.getMessage();
      }
    }
  }

  private String missing() {
    if (settings.rank() == 0 && !host.isListening()) {
      return (host.obstacle() + ". " + lastTrouble).strip();
    }
    String ranks = missingRanks().mapToObj(rank -> "rank " + rank).collect(joining(", "));
    return "%s did not arrive at the rendezvous %s within %d s (see FLOTILLA_JOIN_TIMEOUT). %s"
        .formatted(
            ranks,
            settings.rendezvous().stream()
                .findFirst()
                .map(Object::toString)
                .orElse(own.member().controlAddress()),
            settings.joinTimeout().toSeconds(),
            lastTrouble)
        .strip();
  }

  /** Only the worker that listens knows who has come. The others miss that one. */
  private IntStream missingRanks() {
    return host.isListening()
        ? IntStream.range(1, settings.size()).filter(rank -> !arrived.containsKey(rank))
        : IntStream.of(0);
  }

  private void fail(int rank, String reason) {
    if (failure == null) {
      failure = new NotJoined(rank, reason);
      if (host.isListening()) {
        connections.introduced().forEach(each -> each.send(new Message.Refusal(rank, reason, 0)));
      }
    }
  }
}

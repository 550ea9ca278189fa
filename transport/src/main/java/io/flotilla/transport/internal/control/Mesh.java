package io.flotilla.transport.internal.control;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.google.common.collect.Iterables;
import com.google.common.net.HostAndPort;
import com.google.common.primitives.Longs;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.membership.Rules;
import java.io.IOException;
import java.net.InetAddress;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Carries a running group's reports and heartbeats. Each is passed on over every connection, so any
 * path between two workers will do, and no worker is special.
 */
final class Mesh implements ConnectionManager.Listener {
  private final Settings settings;
  private final ConnectionManager connections;
  private final Message.Welcome welcome;
  private final Message.Introduction own;
  private final MembershipMonitor membership;
  private final Dialler dialler;
  private final Flood<Connection> flood;
  private final Set<Connection> links = new LinkedHashSet<>();
  private final long[] beats;
  private final long beatNs;
  private long lastBeatNs;

  Mesh(
      Settings settings,
      ConnectionManager connections,
      Message.Introduction own,
      Message.Welcome welcome,
      InetAddress bound,
      List<RendezvousAddress> unheld) {
    this.settings = settings;
    this.connections = connections;
    this.welcome = welcome;
    this.own =
        new Message.Introduction(
            own.jobId(), own.terms(), own.member(), welcome.group(), own.pastJobs(), false);
    long timeoutNs = settings.timeout().toNanos();
    Rules rules = new Rules(settings.size(), settings.minWorkers(), timeoutNs);
    membership =
        new MembershipMonitor(
            own.member(), welcome.founders(), rules, System.nanoTime(), connections::wake);
    flood = new Flood<>(membership);
    beats = new long[settings.size()];
    beatNs = beatNs(settings.size(), timeoutNs);
    lastBeatNs = System.nanoTime() - beatNs;
    dialler = new Dialler(connections, membership, bound, unheld, 3 * beatNs);
  }

  /** A larger job has more links and longer heartbeats, so it sends them less often. */
  static long beatNs(int size, long timeoutNs) {
    return Math.min(
        timeoutNs / 10, MILLISECONDS.toNanos(Longs.constrainToRange(32L * size, 333, 1000)));
  }

  /** Takes over the connections made at the rendezvous. */
  Mesh start() {
    connections.handTo(this);
    connections.introduced().forEach(this::onIntroduced);
    return this;
  }

  MembershipMonitor membership() {
    return membership;
  }

  /** Waits for a message or the next heartbeat, and does what is due. */
  void turn() throws IOException {
    long now = System.nanoTime();
    boolean beat = now - lastBeatNs >= beatNs;
    if (beat) {
      membership.tick(now);
    }
    membership.rounds().reportProgressIfAwaited(beat);
    sendReports();
    if (beat) {
      lastBeatNs = now;
      beats[own.member().rank()]++;
      byte[] encoded = new Message.Beats(Longs.asList(beats)).encode();
      for (Connection link : links) {
        link.send(encoded);
      }
      dialler.maintain(links, now);
    }
    connections.poll(NANOSECONDS.toMillis(lastBeatNs + beatNs - now));
  }

  void sendReports() {
    if (flood.hasNews()) {
      for (Connection link : links) {
        flood.newsFor(link).forEach(link::send);
      }
      flood.markSent();
    }
  }

  @Override
  public Message.Introduction introduction() {
    return own;
  }

  @Override
  public void onIntroduced(Connection connection) {
    Message.Introduction peer = requireNonNull(connection.peer);
    dialler.onAnswered(connection);
    boolean looking = peer.group().isEmpty();
    if (!looking && (own.conflictWith(peer) != null || !peer.group().equals(own.group()))) {
      checkIsNotASecondGroup(connection, peer);
      connection.hangUp();
      return;
    }
    Message.Refusal refusal = looking ? refusal(peer) : null;
    if (refusal != null) {
      connection.send(refusal);
      connection.hangUp();
      return;
    }
    if (looking) {
      connection.send(welcome);
    }
    links.add(connection);
    long now = System.nanoTime();
    for (Connection old : List.copyOf(links)) {
      if (old.member().equals(peer.member()) && dialler.isSilent(old, now)) {
        connections.drop(old, new IOException("a new connection has taken its place"));
      }
    }
    flood.everything().forEach(connection::send);
    connection.send(new Message.Beats(Longs.asList(beats)));
  }

  @Override
  public void onMessage(Connection connection, Message message) throws IOException {
    if (!links.contains(connection)) {
      return;
    }
    long now = System.nanoTime();
    if (message instanceof Message.Reports news) {
      for (PackedReport report : news.reports()) {
        flood.receive(report, connection, now);
      }
    } else if (message instanceof Message.Beats theirs) {
      for (int rank = 0; rank < Math.min(theirs.counts().size(), beats.length); rank++) {
        // Our own count rises too, so that a restarted rank carries on from its last life.
        if (theirs.counts().get(rank) > beats[rank]) {
          beats[rank] = theirs.counts().get(rank);
          // An outage is heard of up to a beat early, and its end up to a beat late.
          membership.heard(rank, now + 2 * beatNs);
        }
      }
    }
  }

  @Override
  public void onClosed(Connection connection, IOException cause) {
    boolean lastLink =
        links.remove(connection)
            && links.stream().noneMatch(link -> link.member().equals(connection.member()));
    dialler.onClosed(connection, cause, lastLink);
  }

  /**
   * A restarted rank 0 of a job that may start short of workers founds a new group if the old one
   * does not call in time. The two must not both go on.
   */
  private void checkIsNotASecondGroup(Connection connection, Message.Introduction peer) {
    if (connection.dialled == null
        && connection.socket.socket().getLocalPort()
            != HostAndPort.fromString(own.member().controlAddress()).getPort()
        && welcome.founders().get(0).equals(own.member())
        && welcome.founders().size() < settings.size()
        && own.conflictWith(peer) == null
        && peer.pastJobs() == own.pastJobs()) {
      String reason =
          "rank %d is in an older group of this job. Start this worker again to join that"
              .formatted(peer.member().rank());
      membership.stop(
          Report.Status.ABORTED, new Fault(Kind.NOT_JOINED, own.member().rank(), reason));
    }
  }

  private Message.@Nullable Refusal refusal(Message.Introduction peer) {
    Member caller = peer.member();
    if (welcome.founders().contains(caller)) {
      return null;
    }
    int founder = Iterables.indexOf(welcome.founders(), each -> each.rank() == caller.rank());
    int pastJobs = welcome.pastJobs().stream().skip(Math.max(0, founder)).findFirst().orElse(0);
    String conflict = own.conflictWith(peer);
    if (peer.pastJobs() > pastJobs) {
      return new Message.Refusal(
          caller.rank(), "The job before this one is still running there.", Long.MAX_VALUE);
    } else if (conflict != null) {
      return new Message.Refusal(caller.rank(), conflict, 0);
    } else if (peer.pastJobs() < pastJobs && membership.halt() == null) {
      return new Message.Refusal(
          caller.rank(),
          ("the workers there are at their job number %d, but this one is at %d. A restarted"
                  + " program that skips jobs must give each its own FLOTILLA_JOB_ID")
              .formatted(pastJobs + 1, peer.pastJobs() + 1),
          0);
    }
    return switch (membership.classify(caller)) {
      case KNOWN -> null;
      case JOB_HAS_ENDED ->
          new Message.Refusal(
              caller.rank(), "The job that holds the rendezvous has ended.", Long.MAX_VALUE);
      // The worker that has the rank may have died without our noticing yet.
      case RANK_IS_TAKEN ->
          new Message.Refusal(
              caller.rank(),
              Rendezvous.duplicate(caller.rank()),
              settings.elastic() ? settings.timeout().plusSeconds(2).toMillis() : 0);
      // The caller may belong to the next job at this address, so it keeps trying.
      case RANK_IS_FREE ->
          settings.elastic()
              ? null
              : new Message.Refusal(
                  caller.rank(),
                  "A job is running there, and takes workers back only with FLOTILLA_MIN_WORKERS.",
                  Long.MAX_VALUE);
    };
  }
}

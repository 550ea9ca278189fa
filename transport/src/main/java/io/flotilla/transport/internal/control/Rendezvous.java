package io.flotilla.transport.internal.control;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static java.util.stream.Collectors.joining;

import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.seal.JobKeys;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.BiFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Finds the group. Rank 0 listens, the others call until it answers, and when all have come it
 * tells each about all. A group that is running already takes the caller as a newcomer, or refuses
 * it.
 */
final class Rendezvous implements ConnectionManager.Listener {
  /** Tries to listen at the rendezvous, which the job before may still hold. */
  interface Host {
    boolean listen() throws IOException;
  }

  private static final long REDIAL_NS = MILLISECONDS.toNanos(50);
  private static final long GRACE_NS = SECONDS.toNanos(2);

  private final Settings settings;
  private final ConnectionManager connections;
  private final List<InetSocketAddress> addresses;
  private final Message.Introduction own;
  private final Host host;
  private boolean hosting;
  private final BiFunction<Message.Welcome, List<InetSocketAddress>, Mesh> start;
  private final Map<Integer, Connection> arrived = new TreeMap<>();
  private final Set<InetSocketAddress> calling = new HashSet<>();
  private final long startNs = System.nanoTime();
  private @Nullable Mesh mesh;
  private @Nullable String failure;
  private String lastTrouble = "";
  private long lastDialNs = startNs - REDIAL_NS;
  private boolean answered;

  Rendezvous(
      Settings settings,
      ConnectionManager connections,
      List<InetSocketAddress> addresses,
      Message.Introduction own,
      Host host,
      BiFunction<Message.Welcome, List<InetSocketAddress>, Mesh> start) {
    this.settings = settings;
    this.connections = connections;
    this.addresses = addresses;
    this.own = own;
    this.host = host;
    this.start = start;
  }

  Mesh await(long deadlineNs) throws IOException {
    connections.handTo(this);
    while (mesh == null) {
      // Only rank 0 knows who is missing, so the workers that reached it wait longer, to be told.
      if (failure == null
          && System.nanoTime() - deadlineNs
              > (answered ? settings.joinTimeout().toNanos() + GRACE_NS : 0)) {
        fail(missing());
      }
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("it was interrupted");
      } else if (failure != null) {
        throw new IOException(failure);
      }
      dial();
      connections.poll(20);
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
    // A running group is the judge of a conflict, because it may be the job before this one.
    if (conflict != null && peer.group().isEmpty()) {
      fail(conflict);
    } else if (connection.dialled != null) {
      answered = true;
    } else if (hosting && peer.group().isEmpty() && rank < settings.size()) {
      if (rank == 0 || arrived.putIfAbsent(rank, connection) != null) {
        fail(duplicate(rank));
      } else if (arrived.size() == settings.size() - 1) {
        List<Member> founders = new ArrayList<>(List.of(own.member()));
        arrived.values().forEach(each -> founders.add(each.member()));
        List<Integer> pastJobs = new ArrayList<>(List.of(own.pastJobs()));
        arrived.values().forEach(each -> pastJobs.add(requireNonNull(each.peer).pastJobs()));
        mesh = start.apply(new Message.Welcome(JobKeys.salt(), founders, pastJobs), unheld());
      }
    }
  }

  @Override
  public void onMessage(Connection connection, Message message) {
    Message.Refusal refusal = message.refusal();
    if (message.welcome() != null && failure == null) {
      mesh = start.apply(message.welcome(), unheld());
    } else if (refusal != null) {
      if (NANOSECONDS.toMillis(System.nanoTime() - startNs) < refusal.patienceMs()) {
        lastTrouble = refusal.reason();
      } else {
        fail(refusal.reason());
      }
    }
  }

  @Override
  public void onClosed(Connection connection, IOException cause) {
    arrived.values().remove(connection);
    if (connection.dialled != null) {
      calling.remove(connection.dialled);
      answered = false;
      lastTrouble = connection.peer == null ? "Last attempt: " + cause.getMessage() : lastTrouble;
      if (cause instanceof Codec.Stranger) {
        fail(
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

  private void dial() throws IOException {
    if (System.nanoTime() - lastDialNs < REDIAL_NS) {
      return;
    }
    lastDialNs = System.nanoTime();
    hosting = hosting || host.listen();
    for (InetSocketAddress address : unheld()) {
      try {
        if (!calling.contains(address)) {
          connections.dial(address);
          calling.add(address);
        }
      } catch (IOException e) {
        lastTrouble = "Last attempt: " + e.getMessage();
      }
    }
  }

  /** Returns the addresses at which this worker does not listen itself. */
  private List<InetSocketAddress> unheld() {
    return addresses.stream().skip(hosting ? 1 : 0).toList();
  }

  private String missing() {
    String ranks =
        hosting
            ? IntStream.range(1, settings.size())
                .filter(rank -> !arrived.containsKey(rank))
                .mapToObj(rank -> "rank " + rank)
                .collect(joining(", "))
            : "rank 0";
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

  private void fail(String reason) {
    if (failure == null) {
      failure = reason;
      if (hosting) {
        connections
            .introduced()
            .forEach(each -> each.send(Message.of(new Message.Refusal(reason, 0))));
      }
    }
  }
}

package io.flotilla.transport.internal.control;

import com.google.common.collect.ImmutableMap;
import com.google.common.net.HostAndPort;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.HostIdentity;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.seal.JobKeys;
import io.flotilla.transport.internal.util.Threads;
import java.io.Closeable;
import java.io.IOException;
import java.security.SecureRandom;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** A worker's place in its group: joins it, and then keeps in touch from a thread of its own. */
public final class ControlPlane implements Closeable {
  private final ConnectionManager connections;
  private final Mesh mesh;
  private final Thread thread;
  private volatile boolean closed;

  private ControlPlane(ConnectionManager connections, Mesh mesh, Member self) {
    this.connections = connections;
    this.mesh = mesh;
    thread = Threads.start("flotilla-control-" + self.rank(), this::run);
  }

  /**
   * Finds the group, or throws to say who is missing or what differs.
   *
   * @param guessed whether the endpoint's address is a guess
   * @param announce null, or what rank 0 calls with the address that it chose to listen on
   * @throws WrongAddress if the guess was wrong
   */
  public static ControlPlane join(
      Settings settings,
      Endpoint endpoint,
      boolean guessed,
      List<RendezvousAddress> addresses,
      @Nullable Consumer<String> announce,
      String dataAddress,
      long deadlineNs)
      throws IOException {
    ConnectionManager connections = new ConnectionManager(new JobKeys(settings.secret()));
    try {
      // The rendezvous comes first, in case its port is within FLOTILLA_PORTS.
      RendezvousHost host = new RendezvousHost(settings, endpoint, addresses, connections);
      host.tryToListen();
      HostAndPort address =
          Sockets.advertised(endpoint, Sockets.onFreePort(endpoint, connections::listen));
      if (announce != null) {
        announce.accept(address.toString());
      }
      long id = Member.newId(settings.rank(), new SecureRandom().nextLong());
      Member self =
          new Member(
              id, HostIdentity.of(endpoint), address.toString(), dataAddress, JobKeys.salt());
      Message.Introduction own =
          new Message.Introduction(
              settings.jobId(), terms(settings), self, "", PastJobs.count(settings), guessed);
      Rendezvous rendezvous =
          new Rendezvous(
              settings,
              connections,
              own,
              host,
              welcome ->
                  new Mesh(
                          settings,
                          connections,
                          own,
                          welcome,
                          endpoint.bindAddress(),
                          settings.elastic() ? host.unheld() : List.of())
                      .start());
      return new ControlPlane(connections, rendezvous.await(deadlineNs), self);
    } catch (IOException | RuntimeException e) {
      connections.close();
      throw e;
    }
  }

  /** Returns the random id that rank 0 gave the group. */
  public String groupId() {
    return mesh.introduction().group();
  }

  /** Returns what this worker knows of the group. */
  public MembershipMonitor membership() {
    return mesh.membership();
  }

  /** Sends this worker's last report, and hangs up. */
  @Override
  public void close() {
    closed = true;
    connections.wake();
    Threads.join(thread);
  }

  private static Map<String, String> terms(Settings settings) {
    return ImmutableMap.of(
        Setting.SIZE.variable(), Integer.toString(settings.size()),
        Setting.TRANSPORT.variable(), settings.transport(),
        Setting.MIN_WORKERS.variable(),
            settings.elastic() ? Integer.toString(settings.minWorkers()) : "unset",
        Setting.START_WORKERS.variable(), Integer.toString(settings.startWorkers()));
  }

  private void run() {
    try (connections) {
      try {
        while (!closed) {
          mesh.turn();
        }
      } catch (IOException | RuntimeException e) {
        int rank = membership().self().rank();
        membership()
            .stop(
                Report.Status.FAILED,
                new Fault(Kind.BROKEN, rank, "its control connections failed: " + e));
      }
      mesh.sendReports();
    }
  }
}

package io.flotilla.transport.internal.control;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableMap;
import com.google.common.net.HostAndPort;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.Interfaces;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.seal.JobKeys;
import io.flotilla.transport.internal.util.Threads;
import java.io.Closeable;
import java.io.IOException;
import java.net.BindException;
import java.net.InetSocketAddress;
import java.net.NetworkInterface;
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
   * @param announce null, or what rank 0 calls with the address that it chose to listen on
   */
  public static ControlPlane join(
      Settings settings,
      Endpoint endpoint,
      @Nullable RendezvousAddresses addresses,
      @Nullable Consumer<String> announce,
      String dataAddress,
      long deadlineNs)
      throws IOException {
    ConnectionManager connections = new ConnectionManager(new JobKeys(settings.secret()));
    try {
      // The rendezvous comes first, in case its port is within FLOTILLA_PORTS.
      boolean hosting =
          settings.rank() == 0
              && (addresses == null || host(settings, endpoint, addresses, connections));
      HostAndPort address =
          Sockets.advertised(endpoint, Sockets.onFreePort(endpoint, connections::listen));
      if (announce != null) {
        announce.accept(address.toString());
      }
      long id = Member.newId(settings.rank(), new SecureRandom().nextLong());
      Member self =
          new Member(
              id, endpoint.advertisedHost(), address.toString(), dataAddress, JobKeys.salt());
      Message.Introduction own =
          new Message.Introduction(
              settings.jobId(), terms(settings), self, "", PastJobs.count(settings));
      Rendezvous rendezvous =
          new Rendezvous(
              settings,
              connections,
              addresses == null ? List.of() : addresses.all(),
              own,
              () ->
                  hosting
                      || (settings.rank() == 0
                          && host(settings, endpoint, requireNonNull(addresses), connections)),
              (welcome, unheld) ->
                  new Mesh(
                          settings,
                          connections,
                          own,
                          welcome,
                          settings.elastic() ? unheld : List.of())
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
            settings.elastic() ? Integer.toString(settings.minWorkers()) : "unset");
  }

  /** Returns false if somebody else listens there: a call will tell who. */
  private static boolean host(
      Settings settings,
      Endpoint endpoint,
      RendezvousAddresses addresses,
      ConnectionManager connections)
      throws IOException {
    InetSocketAddress address = addresses.all().get(0);
    boolean local =
        address.getAddress().isLoopbackAddress()
            || NetworkInterface.getByInetAddress(address.getAddress()) != null;
    if (!local && settings.advertise().isEmpty()) {
      checkArgument(
          settings.elastic(),
          "Rank 0 must run on the rendezvous host %s, but this host has %s. If that address is"
              + " forwarded here, set FLOTILLA_ADVERTISE.",
          settings.rendezvous().get(0),
          Interfaces.describe());
      return false;
    }
    try {
      connections.listen(
          addresses.anyInterface()
              ? new InetSocketAddress(address.getPort())
              : local ? address : new InetSocketAddress(endpoint.bindAddress(), address.getPort()));
      return true;
    } catch (BindException taken) {
      return false;
    }
  }

  private void run() {
    try (connections) {
      try {
        while (!closed) {
          mesh.turn();
        }
      } catch (IOException | RuntimeException e) {
        membership().stop(Report.Status.FAILED, "its control connections failed: " + e);
      }
      mesh.sendOwnReport();
    }
  }
}

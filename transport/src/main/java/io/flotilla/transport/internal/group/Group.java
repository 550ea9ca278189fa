package io.flotilla.transport.internal.group;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.common.collect.Maps;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.control.ControlPlane;
import io.flotilla.transport.internal.control.NotJoined;
import io.flotilla.transport.internal.control.PastJobs;
import io.flotilla.transport.internal.control.RendezvousAddress;
import io.flotilla.transport.internal.control.WrongAddress;
import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.LinkDescriber;
import io.flotilla.transport.internal.net.LocalPaths;
import io.flotilla.transport.internal.offload.UdpOffload;
import io.flotilla.transport.internal.seal.AesGcm;
import io.flotilla.transport.internal.seal.JobKeys;
import io.flotilla.transport.internal.util.Logs;
import io.flotilla.transport.internal.util.Threads;
import java.io.IOException;
import java.net.InetAddress;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Consumer;
import java.util.function.Function;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/** One worker's membership of a group of two or more, with its transport. */
public final class Group implements AutoCloseable {
  private static final Logger log = Logs.of(Group.class);
  private static final Duration LINGER = Duration.ofSeconds(60);

  final Settings settings;
  final Transport transport;
  final Member self;
  final MembershipMonitor membership;
  final JobKeys keys;
  private final Endpoint endpoint;
  private final ControlPlane control;
  private final List<Communicator> communicators = new CopyOnWriteArrayList<>();
  private final AtomicBoolean counted = new AtomicBoolean();
  private final Announcements announcements;
  private boolean closed;

  private Group(Settings settings, Endpoint endpoint, Transport transport, ControlPlane control) {
    this.endpoint = endpoint;
    this.settings = settings;
    this.transport = transport;
    this.control = control;
    self = control.membership().self();
    membership = control.membership();
    keys = new JobKeys(settings.secret());
    announcements = new Announcements(membership);
  }

  /**
   * Joins the group.
   *
   * @param allGather null, or a launcher's way to collect one string from every worker, which then
   *     stands in for a fixed rendezvous address
   * @throws GroupFailureException if the group does not form
   */
  public static Group join(
      Settings settings,
      TransportProvider provider,
      @Nullable Function<String, List<String>> allGather) {
    long deadlineNs = System.nanoTime() + settings.joinTimeout().toNanos();
    Thread loader = null;
    try {
      boolean announcing = allGather != null && settings.rank() == 0;
      if (allGather != null && !announcing) {
        settings = settings.withRendezvous(String.join("", allGather.apply("")));
      }
      List<RendezvousAddress> addresses =
          announcing ? List.of() : RendezvousAddress.resolve(settings, deadlineNs);
      InetAddress host = RendezvousAddress.hostOf(addresses);
      Consumer<String> announce =
          !announcing
              ? null
              : address ->
                  checkState(
                      requireNonNull(allGather).apply(address).contains(address),
                      "allGather lost rank 0's address");
      Endpoint endpoint = Endpoint.choose(settings, host);
      boolean guessed =
          (host == null || RendezvousAddress.haveBothKinds(addresses))
              && !announcing
              && settings.networkInterface().isEmpty()
              && settings.advertise().isEmpty();
      if (!endpoint.bindAddress().isLoopbackAddress()) {
        loader = loadNativeCode(settings);
      }
      while (true) {
        Transport transport = Providers.open(provider, endpoint, settings.size());
        try {
          return new Group(
              settings,
              endpoint,
              transport,
              ControlPlane.join(
                  settings,
                  endpoint,
                  guessed,
                  addresses,
                  announce,
                  transport.address(),
                  deadlineNs));
        } catch (WrongAddress e) {
          CloseHelper.quietClose(transport);
          endpoint = Endpoint.at(settings, e.right());
          // Only rank 0 has heard it from another host. It may yet tell the rest of another
          // address.
          guessed = settings.rank() != 0;
        } catch (IOException | RuntimeException e) {
          CloseHelper.quietClose(transport);
          throw e;
        }
      }
    } catch (IOException e) {
      GroupFailureException failure =
          new GroupFailureException(
              Kind.NOT_JOINED,
              e instanceof NotJoined known ? known.rank() : settings.rank(),
              "Rank " + settings.rank() + " could not join: " + e.getMessage());
      failure.initCause(e);
      throw failure;
    } finally {
      if (loader != null) {
        Threads.join(loader);
      }
    }
  }

  /** Loads what links between hosts need while the peers arrive, so the first round need not. */
  private static Thread loadNativeCode(Settings settings) {
    return Threads.start(
        "flotilla-load",
        () -> {
          UdpOffload.load();
          if (settings.secret().isPresent()) {
            AesGcm.fastest();
          }
        });
  }

  /** Opens the next communicator. Every worker must open its communicators in the same order. */
  public synchronized Communicator openCommunicator() {
    checkState(!closed, "Rank %s has been closed", self.rank());
    Communicator communicator = new Communicator(this, communicators.size());
    communicators.add(communicator);
    return communicator;
  }

  /** Returns this worker's rank. */
  public int rank() {
    return self.rank();
  }

  /** Returns where this worker listens. */
  public Endpoint endpoint() {
    return endpoint;
  }

  /** Returns the number of ranks. */
  public int size() {
    return settings.size();
  }

  /** Returns what tells this run of the job from any other. */
  public String id() {
    return control.groupId();
  }

  /** Returns a count that moves whenever the ranks or the generation may have. */
  public int changes() {
    return membership.changes();
  }

  /** Returns the generation last agreed on, or -1 before a newcomer's first. */
  public int generation() {
    return membership.lastGeneration();
  }

  /**
   * Returns the ranks that are in the group and have not left, in order. This one is among them.
   */
  public List<Integer> ranks() {
    return membership.members().stream().map(Member::rank).toList();
  }

  /**
   * Returns the ranks that were in the group at this worker's last round, in order. Unlike {@link
   * #ranks()}, this is the same on all workers that have done that round.
   */
  public List<Integer> ranksAtLastRound() {
    return membership.rounds().rosterAtLastRound().ranks();
  }

  /** Returns those of {@link #ranksAtLastRound()} that are handed the model after that round. */
  public List<Integer> newcomersAtLastRound() {
    return membership.rounds().rosterAtLastRound().newcomers();
  }

  /** Returns the generation to which {@link #ranksAtLastRound()} belongs. */
  public int generationAtLastRound() {
    return membership.rounds().rosterAtLastRound().generation();
  }

  /** Returns how many barriers this worker has passed. */
  public long barriers() {
    return membership.rounds().barriers();
  }

  /** Returns the way to tell the others of saves and stops. */
  public Announcements announcements() {
    return announcements;
  }

  /** Returns whether this worker, or the whole job, has failed. */
  public boolean hasFailed() {
    Report.Status status = membership.status();
    return status == Report.Status.FAILED || status == Report.Status.ABORTED;
  }

  /** Returns the ranks that were lost and not replaced, each with the cause. */
  public Map<Integer, String> losses() {
    return Maps.transformValues(membership.losses(), Fault::reason);
  }

  /** Returns the ranks of which no worker has ever been in the group. */
  public Set<Integer> ranksYetToJoin() {
    return membership.ranksYetToJoin();
  }

  /**
   * Returns whether a newcomer waits to be let in at a barrier. This turns true after the same
   * round on all workers.
   */
  public boolean isBarrierAwaited() {
    return membership.rounds().isBarrierAwaited();
  }

  /** Has this newcomer enter at a barrier, and not after a round. */
  public void enterAtBarrier() {
    membership.rounds().enterAtBarrier();
  }

  /** Returns how many lower ranks share this worker's host. */
  public int localRank() {
    return ranksOnThisHost().indexOf(self.rank());
  }

  /** Returns whether this worker has rejoined and is yet to be given the model. */
  public boolean isNewcomer() {
    return membership.rounds().isNewcomer();
  }

  /** Returns how often the transport has sent data again. */
  public synchronized long retransmits() {
    return closed ? 0 : transport.retransmits();
  }

  /** Describes the way that data takes to each rank, where the transport can and a link is open. */
  public SortedMap<Integer, String> describeLinks() {
    List<Member> peers = membership.members().stream().filter(m -> !m.equals(self)).toList();
    SortedMap<Integer, String> descriptions = new TreeMap<>();
    if (transport instanceof LinkDescriber links) {
      for (Member peer : peers) {
        links
            .describeLinkTo(peer.dataAddress())
            .ifPresent(text -> descriptions.put(peer.rank(), text));
      }
    }
    return descriptions;
  }

  /** Returns the ranks to which this worker's data is sealed, in order. */
  public List<Integer> sealedRanks() {
    return membership.members().stream()
        .filter(member -> !member.equals(self) && seals(member))
        .map(Member::rank)
        .toList();
  }

  /** Returns the ranks on this worker's host, in order. This one is among them. */
  public List<Integer> ranksOnThisHost() {
    return membership.members().stream().filter(self::sharesHostWith).map(Member::rank).toList();
  }

  /** Fails the job on every worker through the fault of a rank, and returns the exception. */
  public GroupFailureException abort(Kind kind, int rank, String reason) {
    return membership.stop(Report.Status.ABORTED, new Fault(kind, rank, reason));
  }

  /** Takes this worker out as if it had died, and returns the exception for it. */
  @CanIgnoreReturnValue
  public GroupFailureException fail(Kind kind, String reason) {
    return membership.stop(Report.Status.FAILED, new Fault(kind, rank(), reason));
  }

  /** Leaves the group as a worker that has finished. */
  @Override
  public void close() {
    sayGoodbye();
    membership.finish();
    control.close();
    if (membership.status() == Report.Status.LEFT && !counted.getAndSet(true)) {
      PastJobs.add(settings);
    }
  }

  /** Returns whether others may wait to hear, after the goodbye, if this worker has failed. */
  public boolean isLastWordAwaited() {
    return membership.isLastWordAwaited();
  }

  /** Returns whether another member may still do rounds. */
  public boolean isAnyOtherRunning() {
    return membership.isAnyOtherRunning();
  }

  /**
   * Ends this worker's rounds, and closes its transport once the others have its data. Their next
   * round waits for its last word: {@link #close} alone, or {@link #fail} and then that.
   */
  public void sayGoodbye() {
    boolean leaving;
    synchronized (this) {
      if (closed) {
        return;
      }
      closed = true;
      leaving = membership.leave();
    }
    if (leaving) {
      linger();
    }
    // Unmapping a buffer under a thread that still reads it would crash the JVM.
    if (communicators.stream().filter(communicator -> !communicator.close()).count() == 0) {
      transport.close();
    } else {
      log.warn("Rank {} leaves its transport open, because a round has not ended", self.rank());
    }
  }

  /** With a secret, data is left in the clear only if the transport proves that it stays here. */
  boolean seals(Member peer) {
    return settings.secret().isPresent()
        && !(peer.sharesHostWith(self)
            && transport instanceof LocalPaths paths
            && paths.staysOnMachine(peer.dataAddress()));
  }

  int communicators() {
    return communicators.size();
  }

  private void linger() {
    long start = System.nanoTime();
    while (System.nanoTime() - start < LINGER.toNanos()
        && !Thread.currentThread().isInterrupted()
        && !membership.rounds().othersCaughtUp(System.nanoTime())) {
      LockSupport.parkNanos(MILLISECONDS.toNanos(1));
    }
  }
}

package io.flotilla.transport.internal.group;

import static java.util.Objects.requireNonNull;

import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.membership.AllReduceLoop;
import io.flotilla.transport.internal.membership.CommittingLoop;
import io.flotilla.transport.internal.membership.Connectivity;
import io.flotilla.transport.internal.membership.GossipLoop;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.BooleanSupplier;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/**
 * An ordered stream of rounds. Each training op has its own, on links of its own, so that two may
 * run at once.
 *
 * <p>A round is tried until it finishes among the workers that are present, or until this worker
 * may not go on, which it throws as a {@link GroupFailureException}.
 */
public final class Communicator {
  /** What a round does. It may be run several times, so it must leave its inputs alone. */
  public interface Task {
    /** Runs the round's collectives. Every worker runs the same ones. */
    void run(Attempt attempt);
  }

  /** The step of a round that is not part of training. */
  public static final long NO_STEP = 0;

  private final Group group;
  private final MembershipMonitor membership;
  private final int id;
  private final ProgressEngine engine;
  private final Connectivity connectivity;
  private final AllReduceRound allReduce;
  private final AllReduceLoop allReduceLoop;
  private final GossipRound gossip;
  private final GossipLoop gossipLoop;
  private final HandOver handOver;

  /** Keeps {@link #close} from unmapping buffers that a round still reads. */
  private final ReentrantLock inUse = new ReentrantLock();

  // The thread that runs the rounds owns the rest.

  /** The round just finished, if newcomers wait for the model that it left. */
  private @Nullable CommittingLoop awaitedByNewcomers;

  private int linksCheckedAtChange;
  private boolean mayHaveUnneededLinks;
  private long computedNs;
  private long lastEndNs = System.nanoTime();

  Communicator(Group group, int id) {
    this.group = group;
    this.id = id;
    membership = group.membership;
    engine = new ProgressEngine(group, id);
    connectivity = new Connectivity(membership);
    FiniteCheck finite = new FiniteCheck(group, engine);
    allReduce = new AllReduceRound(engine, connectivity, finite, new Attempt(group, id, engine));
    allReduceLoop = new AllReduceLoop(membership, id, connectivity, allReduce);
    gossip = new GossipRound(engine, finite);
    gossipLoop = new GossipLoop(membership, id, connectivity, gossip);
    handOver = new HandOver(membership, engine);
  }

  /** Keeps data to the given neighbours of each rank, or lets all talk to all if they are null. */
  public void restrictTo(@Nullable IntFunction<List<Integer>> topology) {
    connectivity.restrictTo(topology);
  }

  /** Sets how to tell that the thread on whose behalf rounds run has been interrupted. */
  public void watch(BooleanSupplier interrupted) {
    engine.waiter.watch(interrupted);
  }

  /**
   * Runs a round with every worker that is still training.
   *
   * @param checked the payload to search if the result is not finite
   */
  public void round(long step, Payload checked, Task task) {
    runWithAll(false, step, checked, task);
  }

  /**
   * Runs a short round that decides what the next one sends. That one is still told how long the
   * steps before both took.
   */
  public void preliminaryRound(long step, Task task) {
    runWithAll(false, step, new Payload(), task);
    lastEndNs -= computedNs;
  }

  /**
   * Waits for every worker that has not left, however many more rounds it does, and runs a round.
   */
  public void barrier(Payload checked, Task task) {
    runWithAll(true, NO_STEP, checked, task);
  }

  /** Mixes with the given ranks, by the given weights. */
  public void gossip(long step, Payload payload, int[] ranks, double[] weights) {
    declineNewcomers();
    enter();
    gossip.prepare(step, payload, weights);
    gossipLoop.start(step, ranks);
    run(gossipLoop, step);
  }

  /** Returns whether a newcomer is waiting for {@link #handOver} after the round just finished. */
  public boolean hasNewcomers() {
    return awaitedByNewcomers != null;
  }

  /** Gives the model to the newcomers. If the group changes meanwhile, they ask again. */
  public void handOver(long fingerprint, Payload state) {
    enter();
    try {
      handOver.give(requireNonNull(awaitedByNewcomers), fingerprint, state);
    } catch (RuntimeException | InternalError e) {
      throw failure(e, NO_STEP);
    } finally {
      awaitedByNewcomers = null;
      exit();
    }
  }

  /** Has waiting newcomers admitted anew, after a round at which the model was not at hand. */
  public void declineNewcomers() {
    if (hasNewcomers()) {
      awaitedByNewcomers = null;
      membership.rounds().readmitNewcomers(System.nanoTime());
      membership.rounds().exitRound(id);
    }
  }

  /**
   * Asks to be admitted to the running group, and receives the model in the outputs.
   *
   * @return whether that happened at a barrier
   */
  public boolean rejoin(long fingerprint, Payload state) {
    enter();
    try {
      return handOver.take(fingerprint, state);
    } catch (Traffic.Mismatch e) {
      throw group.fail(
          Kind.MISMATCH,
          ("it is not at the same training run as rank %d, or its variables or strategy differ. A"
                  + " restarted program that skips runs must give each its own name in minimize")
              .formatted(e.rank));
    } catch (RuntimeException | InternalError e) {
      throw failure(e, NO_STEP);
    } finally {
      exit();
    }
  }

  /** Returns the payload bytes sent in all rounds. */
  public long bytesSent() {
    return engine.traffic.bytesSent();
  }

  /** Returns those of {@link #bytesSent} that went to other hosts. */
  public long bytesToOtherHosts() {
    return engine.traffic.bytesToOtherHosts();
  }

  /** Returns the payload bytes sent to each peer that is still in the group. */
  public Map<Integer, Long> bytesSentByRank() {
    return engine.links.bytesSentByRank();
  }

  /** Returns the time from the end of the round before to the start of the latest. */
  public long computedNs() {
    return computedNs;
  }

  /** Returns the longest stretch of the last round in which nothing moved. */
  public long waitedNs() {
    return engine.waiter.longestWaitNs();
  }

  /** Returns the rank that took longest to come to the last round, of those heard from. */
  public int slowestRank() {
    return engine.traffic.slowestRank();
  }

  /** Closes the links, and returns true, unless a round refuses to end. */
  boolean close() {
    if (!Uninterruptibles.tryLockUninterruptibly(inUse, Duration.ofSeconds(10))) {
      return false;
    }
    try {
      engine.links.close(peer -> true);
      return true;
    } finally {
      inUse.unlock();
    }
  }

  private void runWithAll(boolean barrier, long step, Payload checked, Task task) {
    declineNewcomers();
    enter();
    allReduce.prepare(step, checked, task);
    allReduceLoop.start(barrier, step);
    run(allReduceLoop, step);
  }

  private void run(CommittingLoop loop, long step) {
    try {
      engine.waiter.begin(loop.sequence());
      computedNs = System.nanoTime() - lastEndNs;
      engine.traffic.arrive(group.self.rank(), computedNs);
      engine.run(loop);
      awaitedByNewcomers = loop.newcomers().isEmpty() ? null : loop;
      if (mayHaveUnneededLinks || linksCheckedAtChange != membership.changes()) {
        closeUnneededLinks(loop.sequence());
      }
    } catch (RuntimeException | InternalError e) {
      throw failure(e, step);
    } finally {
      exit();
    }
  }

  /** Frees what is held for workers that have died or left. */
  private void closeUnneededLinks(long sequence) {
    linksCheckedAtChange = membership.changes();
    // A worker's goodbye may arrive before we have passed its last round.
    mayHaveUnneededLinks = membership.rounds().anyLeftSince(id, sequence);
    engine.links.close(peer -> membership.rounds().isGone(peer, id, sequence));
    gossip.forgetLinks();
  }

  private void enter() {
    inUse.lock();
    try {
      membership.rounds().enterRound(id);
    } catch (IllegalStateException halted) {
      inUse.unlock();
      throw halted;
    }
  }

  private void exit() {
    engine.waiter.progress();
    lastEndNs = System.nanoTime();
    if (!hasNewcomers()) {
      membership.rounds().exitRound(id);
    }
    inUse.unlock();
  }

  /** Whatever ended a round, the others must hear of it or they would wait for ever. */
  private GroupFailureException failure(Throwable cause, long step) {
    // This worker does no more rounds, though its process may live on to save its model.
    engine.links.close(peer -> true);
    if (cause instanceof Traffic.Mismatch other) {
      return group.abort(
          Kind.MISMATCH,
          Math.max(group.rank(), other.rank),
          ("rank %d came to a round at step %d, but rank %d at step %d. Restore a checkpoint on all"
                  + " workers, or before the first step")
              .formatted(group.self.rank(), step, other.rank, other.signature));
    }
    // An interrupt that comes while a link is being opened surfaces as some closed channel.
    GroupFailureException failure =
        Thread.currentThread().isInterrupted()
            ? group.fail(Kind.INTERRUPTED, Waiter.INTERRUPTED)
            : group.fail(
                Kind.BROKEN,
                String.valueOf(cause.getMessage() == null ? cause : cause.getMessage()));
    failure.initCause(cause);
    return failure;
  }
}

package io.flotilla.transport.internal.group;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.TimeUnit.MICROSECONDS;

import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.transport.internal.collective.ElementType;
import io.flotilla.transport.internal.collective.Inspector;
import io.flotilla.transport.internal.collective.Payload;
import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.Participants;
import io.flotilla.transport.internal.membership.RoundCoordinator;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.locks.LockSupport;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.BooleanSupplier;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/**
 * One optimizer's sequence of rounds, on links of its own so that two may run at once.
 *
 * <p>A round is tried until it finishes among the workers that are present, or until this worker
 * may not go on, which it throws as an {@link IllegalStateException} that names the rank and the
 * cause.
 */
public final class Communicator {
  /** What a round does. It may be run several times, so it must leave its inputs alone. */
  public interface Task {
    /** Runs the round's collectives. Every worker runs the same ones. */
    void run(Attempt attempt);
  }

  /** The step of a round that is not part of training. */
  public static final long NO_STEP = 0;

  private static final int ANY_GENERATION = -1;

  private final Group group;
  private final RoundCoordinator coordinator;
  private final Object lock;
  private final int id;

  private final ProgressEngine engine;
  private final Traffic traffic;
  private final Links links;
  private final Waiter waiter;
  private final Attempt attempt;
  private final Neighbours neighbours;
  private final HandOver handOver;
  private final Payload token =
      new Payload()
          .add("token", ElementType.FLOAT32, ByteBuffer.allocate(4), ByteBuffer.allocate(4));
  private final BooleanSupplier sameParticipants = this::hasSameParticipants;
  private final ReentrantLock inUse = new ReentrantLock();
  private volatile boolean inRound;

  private long sequence;
  private @Nullable Participants participants;
  private List<Member> newcomers = List.of();
  private int finishedIn;
  private int linkedIn;
  private int linkedAtChange;
  private long computedNs;
  private long lastEndNs = System.nanoTime();

  Communicator(Group group, int id) {
    this.group = group;
    this.id = id;

    coordinator = group.coordinator;
    lock = group.membership;
    engine = new ProgressEngine(group, id);
    traffic = engine.traffic;
    links = engine.links;
    waiter = engine.waiter;
    neighbours = new Neighbours(group, id, engine);
    attempt = new Attempt(group, id, engine);
    handOver = new HandOver(group, engine);
  }

  /** Keeps data to the given neighbours of each rank, or lets all talk to all if they are null. */
  public void restrictTo(@Nullable IntFunction<List<Integer>> topology) {
    neighbours.topology = topology;
    if (topology != null) {
      synchronized (lock) {
        coordinator.neighbours(topology.apply(group.self.rank()));
      }
    }
  }

  /** Sets how to tell that the thread on whose behalf rounds run has been interrupted. */
  public void watch(BooleanSupplier interrupted) {
    waiter.watch(interrupted);
  }

  /**
   * Runs a round with every worker that is still training.
   *
   * @param checked the payload to search if the result is not finite
   */
  public void round(long step, Payload checked, Task task) {
    run(false, step, checked, task);
  }

  /**
   * Waits for every worker that has not left, however many more rounds it does, and runs a round.
   */
  public void barrier(Payload checked, Task task) {
    run(true, NO_STEP, checked, task);
  }

  /** Mixes with the given ranks, by the given weights. */
  public void gossip(long step, Payload payload, int[] ranks, double[] weights) {
    begin(false);
    try {
      awaitGeneration();
      neighbours.mix(sequence, step, payload, ranks, weights);
      checkFinite(step, payload);
      while (!commit(ANY_GENERATION, step)) {
        awaitGeneration();
      }
    } catch (RuntimeException | InternalError e) {
      throw failure(e, step);
    } finally {
      end();
    }
  }

  /** Returns whether a newcomer is waiting for {@link #handOver} after the round just finished. */
  public boolean hasNewcomers() {
    return !newcomers.isEmpty();
  }

  /** Gives the model to the newcomers. If the group changes meanwhile, they ask again. */
  public void handOver(long fingerprint, Payload state) {
    enterRound();
    try {
      handOver.give(newcomers, sequence, finishedIn, fingerprint, state);
    } catch (RuntimeException | InternalError e) {
      throw failure(e, NO_STEP);
    } finally {
      newcomers = List.of();
      end();
    }
  }

  /**
   * Asks into the running group, and receives the model in the outputs.
   *
   * @return whether that happened at a barrier
   */
  public boolean enter(long fingerprint, Payload state) {
    enterRound();
    try {
      return handOver.take(fingerprint, state);
    } catch (Traffic.Mismatch e) {
      throw group.fail("its variables or strategy differ from those of rank " + e.rank);
    } catch (RuntimeException | InternalError e) {
      throw failure(e, NO_STEP);
    } finally {
      end();
    }
  }

  /** Returns the payload bytes sent in all rounds. */
  public long bytesSent() {
    return traffic.bytesSent();
  }

  /** Returns the payload bytes sent to each peer that is still in the group. */
  public Map<Integer, Long> bytesSentByRank() {
    return links.bytesSentByRank();
  }

  /** Returns the time from the end of the round before to the start of the latest. */
  public long computedNs() {
    return computedNs;
  }

  /** Returns the longest stretch of the last round in which nothing moved. */
  public long waitedNs() {
    return waiter.longestWaitNs();
  }

  /** Returns the rank that took longest to come to the last round, of those heard from. */
  public int slowestRank() {
    return traffic.slowestRank();
  }

  boolean isInRound() {
    return inRound || hasNewcomers();
  }

  /** Closes the links, and returns true, unless a round refuses to end. */
  boolean close() {
    if (!Uninterruptibles.tryLockUninterruptibly(inUse, Duration.ofSeconds(10))) {
      return false;
    }
    try {
      links.close(peer -> true);
      return true;
    } finally {
      inUse.unlock();
    }
  }

  private void run(boolean barrier, long step, Payload checked, Task task) {
    begin(barrier);
    try {
      while (!tryRound(step, checked, task)) {
        awaitGeneration();
      }
    } catch (RuntimeException | InternalError e) {
      throw failure(e, step);
    } finally {
      end();
    }
  }

  private boolean tryRound(long step, Payload checked, Task task) {
    Participants present;
    synchronized (lock) {
      group.checkRunning();
      if (coordinator.finishedElsewhere(id, sequence)) {
        return commit(ANY_GENERATION, step);
      }
      present = coordinator.participants(id, sequence);
    }
    if (present == null) {
      return false;
    }
    participants = present;
    engine.goOnWhile(sameParticipants);
    attempt.begin(sequence, present.present(), neighbours.topology);
    traffic.begin(sequence, present.generation(), present.absent(), present.absentHash(), step);
    try {
      task.run(attempt);
      checkFinite(step, checked);
      if (group.settings.elastic()) {
        // Nobody keeps a result until all have it, so that survivors never hold different ones.
        attempt.allReduceMean(token);
      }
      engine.flush();
    } catch (ProgressEngine.Overtaken e) {
      return false;
    }
    return commit(present.generation(), step);
  }

  private boolean commit(int generation, long step) {
    synchronized (lock) {
      group.checkRunning();
      finishedIn = generation == ANY_GENERATION ? coordinator.generation() : generation;
      if (!coordinator.commit(id, sequence, finishedIn, step)) {
        return false;
      }
      newcomers = id == 0 ? coordinator.newcomers(sequence) : List.of();
      coordinator.reportProgressIfAwaited(false);
      if (linkedIn != finishedIn || linkedAtChange != group.membership.changes()) {
        closeLinksOfTheGone();
      }
      return true;
    }
  }

  /** Frees what this communicator holds for workers that have died or left. It needs the lock. */
  private void closeLinksOfTheGone() {
    boolean regrouped = linkedIn != finishedIn;
    linkedIn = finishedIn;
    // A worker's goodbye may come before we have passed its last round. Then look again.
    linkedAtChange = group.membership.changes() - (coordinator.anyLeftSince(id, sequence) ? 1 : 0);
    links.close(
        peer ->
            (regrouped && !group.membership.isMember(peer.id()))
                || coordinator.hasLeftBefore(peer, id, sequence));
  }

  private void enterRound() {
    inUse.lock();
    synchronized (lock) {
      if (group.membership.halt() != null) {
        inUse.unlock();
        group.checkRunning();
      }
      inRound = true;
    }
  }

  private void begin(boolean barrier) {
    enterRound();
    synchronized (lock) {
      sequence = coordinator.begin(id, barrier);
    }
    waiter.begin(sequence);
    computedNs = System.nanoTime() - lastEndNs;
    traffic.arrive(group.self.rank(), computedNs);
  }

  private void end() {
    waiter.progress();
    lastEndNs = System.nanoTime();
    inRound = false;
    inUse.unlock();
  }

  /** Waits until a generation is in force. */
  private void awaitGeneration() {
    while (true) {
      synchronized (lock) {
        group.checkRunning();
        if (coordinator.generation() >= 0) {
          neighbours.checkConnected();
          return;
        }
      }
      engine.rest();
    }
  }

  private boolean hasSameParticipants() {
    return requireNonNull(participants).equals(coordinator.participants(id, sequence));
  }

  /** Everyone knows that the result is bad, but only its source knows whose fault that is. */
  private void checkFinite(long step, Payload payload) {
    if (!traffic.isNonFinite()) {
      return;
    }
    String when = step == NO_STEP ? "" : " at step " + step;
    Optional<String> own = new Inspector().nonFiniteInput(payload);
    if (own.isPresent()) {
      throw group.abort(
          "rank %d has a NaN or an infinity in '%s'%s. No worker has kept that round's result"
              .formatted(group.self.rank(), own.get(), when));
    }
    long start = System.nanoTime();
    while (System.nanoTime() - start < group.settings.timeout().toNanos()) {
      links.flush();
      group.transport.work();
      synchronized (lock) {
        group.checkRunning();
      }
      LockSupport.parkNanos(MICROSECONDS.toNanos(100));
    }
    throw group.abort("the sum of the workers' variables overflowed" + when);
  }

  /** Whatever ended a round, the others must hear of it or they would wait for ever. */
  private IllegalStateException failure(Throwable cause, long step) {
    // This worker does no more rounds, though its process may live on to save its model.
    links.close(peer -> true);
    if (cause instanceof Traffic.Mismatch other) {
      return group.abort(
          ("rank %d came to a round at step %d, but rank %d at step %d. Restore a checkpoint on all"
                  + " workers, or before the first step")
              .formatted(group.self.rank(), step, other.rank, other.signature));
    }
    // An interrupt that comes while a link is being opened surfaces as some closed channel.
    IllegalStateException failure =
        group.fail(
            Thread.currentThread().isInterrupted()
                ? Waiter.INTERRUPTED
                : String.valueOf(cause.getMessage() == null ? cause : cause.getMessage()));
    failure.initCause(cause);
    return failure;
  }
}

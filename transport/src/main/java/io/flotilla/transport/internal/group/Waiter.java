package io.flotilla.transport.internal.group;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static java.util.stream.Collectors.joining;

import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.membership.RoundMonitor;
import io.flotilla.transport.internal.net.LinkDescriber;
import io.flotilla.transport.internal.util.Logs;
import java.util.List;
import java.util.SortedMap;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import java.util.stream.Stream;
import org.slf4j.Logger;

/**
 * Decides how a round waits, and when waiting has become a failure.
 *
 * <p>It spins for a moment, then yields to any thread that wants the core, then sleeps for longer
 * and longer. It does not spin while its yields are slow, which means that cores are short. A
 * worker that is alive is waited for; only when every worker waits, and nothing moves for the
 * timeout, is the job stuck.
 */
final class Waiter {
  static final String INTERRUPTED = "it was interrupted during a round";

  private static final Logger log = Logs.of(Waiter.class);
  private static final long SPIN_NS = MICROSECONDS.toNanos(20);

  private static final long YIELD_NS = MICROSECONDS.toNanos(500);
  private static final long MAX_SLEEP_NS = MILLISECONDS.toNanos(2);
  private static final long REPORT_NS = MILLISECONDS.toNanos(500);
  private static final long CROWDED_NS = MICROSECONDS.toNanos(3);
  private static final long LOOK_NS = MILLISECONDS.toNanos(50);
  private static final long WARN_NS = SECONDS.toNanos(60);

  private enum State {
    MOVING,
    IDLE,
    /** It has been idle for so long that the others have been told. */
    REPORTED
  }

  private final Group group;
  private final int communicator;
  private final Links links;
  private long sequence;
  private BooleanSupplier interrupted = () -> false;
  private State state = State.MOVING;
  private boolean crowded;
  private long idleSinceNs;
  private long busyNs;
  private long lookedNs;
  private long longestNs;
  private long warnAfterNs;

  private int stuckAtChange;
  private long stuckSinceNs;

  Waiter(Group group, int communicator, Links links) {
    this.group = group;
    this.communicator = communicator;
    this.links = links;
  }

  /** Sets how to tell that the thread which asked for the round has been interrupted. */
  void watch(BooleanSupplier interrupted) {
    this.interrupted = interrupted;
  }

  void begin(long sequence) {
    this.sequence = sequence;
    longestNs = 0;
  }

  /**
   * Returns the longest stretch without progress since {@link #begin}: the wait for a straggler.
   */
  long longestWaitNs() {
    return longestNs;
  }

  void progress() {
    if (state != State.MOVING) {
      longestNs = Math.max(longestNs, System.nanoTime() - idleSinceNs);
      if (state == State.REPORTED) {
        group.membership.rounds().setWaiting(false);
      }
      state = State.MOVING;
    }
  }

  /**
   * Waits a little.
   *
   * @param busy whether the transport has just done some work
   * @param awaited whose data is awaited, or -1
   */
  void idle(boolean busy, int awaited) {
    long now = System.nanoTime();
    if (state == State.MOVING) {
      state = State.IDLE;
      idleSinceNs = busyNs = lookedNs = now;
      long limitNs =
          group.settings.lateLimit().isPresent()
              ? group.settings.lateLimit().get().toNanos()
              : Long.MAX_VALUE;
      warnAfterNs = Math.min(WARN_NS, limitNs / 2);
    }
    long idleNs = now - idleSinceNs;
    // The transport's own heartbeats must not keep a long wait spinning.
    busyNs = busy && idleNs < 10 * YIELD_NS ? now : busyNs;
    if (now - lookedNs > LOOK_NS) {
      // Time in which this thread did not run is no evidence that the others are stuck.
      stuckSinceNs = now - lookedNs > REPORT_NS ? now : stuckSinceNs;
      lookedNs = now;
      look(now, awaited);
    }
    if (now - busyNs <= (crowded ? 0 : SPIN_NS)) {
      Thread.onSpinWait();
    } else if (now - busyNs < YIELD_NS) {
      yieldCore();
      crowded = System.nanoTime() - now > CROWDED_NS;
    } else if (!busy) {
      LockSupport.parkNanos(Math.min(MAX_SLEEP_NS, idleNs / 16));
    }
  }

  @SuppressWarnings("ThreadPriorityCheck") // With more workers than cores, a peer needs this core.
  private static void yieldCore() {
    Thread.yield();
  }

  private void look(long now, int awaited) {
    if (Thread.currentThread().isInterrupted() || interrupted.getAsBoolean()) {
      throw group.fail(Kind.INTERRUPTED, INTERRUPTED);
    }
    long idleNs = now - idleSinceNs;
    // As long as this worker does not say that it waits, nobody takes the job to be stuck.
    if (idleNs < REPORT_NS || (state != State.REPORTED && links.awaitsName(now))) {
      return;
    }
    if (state != State.REPORTED) {
      state = State.REPORTED;
      group.membership.rounds().setWaiting(true);
    }
    RoundMonitor.Stall stall = group.membership.rounds().stall(communicator, sequence);
    SortedMap<Integer, Long> late = stall.late();
    if (!stall.allWait() || stuckAtChange != stall.changes()) {
      stuckAtChange = stall.changes();
      stuckSinceNs = now;
    }
    long timeoutNs = group.settings.timeout().toNanos();
    // With two optimizers in one run, a worker may wait in one while it computes for the other.
    if (now - stuckSinceNs
        > (group.communicators() > 1 ? Math.max(timeoutNs, WARN_NS) : timeoutNs)) {
      throw stuck(late, awaited);
    }
    if (late.isEmpty()) {
      return;
    }
    String wait =
        "rank %d has waited %d s for %s"
            .formatted(group.self.rank(), NANOSECONDS.toSeconds(idleNs), describe(late));
    if (group.settings.lateLimit().filter(limit -> idleNs > limit.toNanos()).isPresent()) {
      throw group.abort(Kind.LATE, late.firstKey(), wait + ", which is past FLOTILLA_LATE_LIMIT");
    } else if (idleNs > warnAfterNs) {
      warnAfterNs *= 2;
      log.warn("Alive but late: {}. FLOTILLA_LATE_LIMIT would make this a failure.", wait);
    }
  }

  private GroupFailureException stuck(SortedMap<Integer, Long> late, int awaited) {
    int rank = group.self.rank();
    if (!late.isEmpty() || awaited < 0) {
      return group.abort(
          Kind.MISMATCH,
          late.isEmpty() ? rank : late.firstKey(),
          ("every worker is waiting, but not in the same round: rank %d waits for %s. Workers"
                  + " must run their optimizers in the same order, and open new sessions together")
              .formatted(rank, late.isEmpty() ? "the others" : describe(late)));
    }
    String name = group.settings.transport();
    List<String> faults = links.faults();
    String advice =
        !faults.isEmpty()
            ? "Broken links " + String.join("; ", faults)
            : name.equals("aeron-udp")
                ? udpAdvice(awaited)
                : "Check the firewall: set FLOTILLA_PORTS to a range that is open to UDP and TCP";
    return group.abort(
        Kind.STALLED,
        awaited,
        "every worker is alive, but no data moves over %s (rank %d waits for rank %d). %s"
            .formatted(name, rank, awaited, advice));
  }

  private String udpAdvice(int awaited) {
    String ports =
        group.membership.members().stream()
            .filter(member -> member.rank() == awaited || member.equals(group.self))
            .flatMap(member ->
                group.transport instanceof LinkDescriber describer
                    ? describer
                        .udpPortOf(member.dataAddress())
                        .map(port -> port + " (rank " + member.rank() + ")")
                        .stream()
                    : Stream.empty())
            .collect(joining(" and "));
    return ("TCP passes, so UDP seems to be blocked between %s: set FLOTILLA_PORTS to a range that"
            + " is open to UDP and TCP, or set FLOTILLA_TRANSPORT=tcp")
        .formatted(ports);
  }

  private static String describe(SortedMap<Integer, Long> late) {
    return late.entrySet().stream()
        .map(each -> "rank " + each.getKey() + " (last seen at step " + each.getValue() + ")")
        .collect(joining(", "));
  }
}

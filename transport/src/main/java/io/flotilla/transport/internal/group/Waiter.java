package io.flotilla.transport.internal.group;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.util.Logs;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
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

  private final Group group;
  private final int communicator;
  private final Links links;
  private long sequence;
  private BooleanSupplier interrupted = () -> false;
  private boolean idle;
  private boolean crowded;
  private long idleSinceNs;
  private long busyNs;
  private long lookedNs;
  private long longestNs;
  private long warnAfterNs;
  private boolean reported;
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
    if (idle) {
      idle = false;
      longestNs = Math.max(longestNs, System.nanoTime() - idleSinceNs);
      if (reported) {
        report(false);
      }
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
    if (!idle) {
      idle = true;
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
      throw group.fail(INTERRUPTED);
    }
    long idleNs = now - idleSinceNs;
    if (idleNs < REPORT_NS) {
      return;
    }
    if (!reported) {
      report(true);
    }
    MembershipMonitor.Stall stall = group.membership.stall(communicator, sequence);
    String late = stall.late();
    if (!stall.allWait() || stuckAtChange != stall.changes()) {
      stuckAtChange = stall.changes();
      stuckSinceNs = now;
    }
    long timeoutNs = group.settings.timeout().toNanos();
    // With two optimizers in one run, a worker may wait in one while it computes for the other.
    if (now - stuckSinceNs
        > (group.communicators() > 1 ? Math.max(timeoutNs, WARN_NS) : timeoutNs)) {
      throw group.abort(stuck(late, awaited));
    }
    if (late.isEmpty()) {
      return;
    }
    String wait =
        "rank %d has waited %d s for %s"
            .formatted(group.self.rank(), NANOSECONDS.toSeconds(idleNs), late);
    if (group.settings.lateLimit().filter(limit -> idleNs > limit.toNanos()).isPresent()) {
      throw group.abort(wait + ", which is past FLOTILLA_LATE_LIMIT");
    } else if (idleNs > warnAfterNs) {
      warnAfterNs *= 2;
      log.warn("Alive but late: {}. FLOTILLA_LATE_LIMIT would make this a failure.", wait);
    }
  }

  private String stuck(String late, int awaited) {
    int rank = group.self.rank();
    if (!late.isEmpty() || awaited < 0) {
      return ("every worker is waiting, but not in the same round: rank %d waits for %s. Workers"
              + " must run their optimizers in the same order, and open new sessions together")
          .formatted(rank, late.isEmpty() ? "the others" : late);
    }
    String name = group.settings.transport();
    List<String> faults = links.faults();
    String advice =
        !faults.isEmpty()
            ? "Broken links " + String.join("; ", faults)
            : name.startsWith("aeron")
                ? "TCP passes, so UDP seems to be blocked: open FLOTILLA_PORTS to UDP, or set"
                    + " FLOTILLA_TRANSPORT=tcp"
                : "Check the firewall, and FLOTILLA_PORTS";
    return "every worker is alive, but no data moves over %s (rank %d waits for rank %d). %s"
        .formatted(name, rank, awaited, advice);
  }

  private void report(boolean waiting) {
    reported = waiting;
    group.membership.setWaiting(waiting);
  }
}

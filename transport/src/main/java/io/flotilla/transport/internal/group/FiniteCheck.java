package io.flotilla.transport.internal.group;

import static java.util.concurrent.TimeUnit.MICROSECONDS;

import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.collective.Inspector;
import java.util.Optional;
import java.util.concurrent.locks.LockSupport;

/** Ends the job if a round's result holds a NaN or an infinity, and names where it came from. */
final class FiniteCheck {
  private final Group group;
  private final ProgressEngine engine;

  FiniteCheck(Group group, ProgressEngine engine) {
    this.group = group;
    this.engine = engine;
  }

  /**
   * Every worker sees the bad result, but only one whose input is bad knows the source. The others
   * wait for its report, and blame an overflow of the sum if none comes.
   */
  void check(long step, Payload payload) {
    if (!engine.traffic.isNonFinite()) {
      return;
    }
    String when = step == Communicator.NO_STEP ? "" : " at step " + step;
    Optional<String> own = new Inspector().nonFiniteInput(payload.buffers);
    if (own.isPresent()) {
      throw group.abort(
          Kind.NON_FINITE,
          group.rank(),
          "rank %d has a NaN or an infinity in '%s'%s. No worker has kept that round's result"
              .formatted(group.self.rank(), own.get(), when));
    }
    long start = System.nanoTime();
    while (System.nanoTime() - start < group.settings.timeout().toNanos()) {
      engine.links.flush();
      group.transport.work();
      group.membership.checkRunning();
      LockSupport.parkNanos(MICROSECONDS.toNanos(100));
    }
    throw group.abort(
        Kind.NON_FINITE, group.rank(), "the sum of the workers' variables overflowed" + when);
  }
}

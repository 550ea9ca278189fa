package io.flotilla.transport.internal.group;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.common.hash.Hashing;
import io.flotilla.transport.GroupFailureException;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.membership.Fault;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Report;
import io.flotilla.transport.internal.membership.Save;
import io.flotilla.transport.internal.membership.StopVerdict;
import java.nio.file.Path;
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntFunction;

/**
 * What workers tell each other outside rounds: that they have saved, and that they want to stop.
 */
public final class Announcements {
  /** What has become of another worker's part of a checkpoint. */
  public enum Part {
    SAVED,
    /**
     * It has saved under a path that this worker has not, which may or may not be the same place.
     */
    SAVED_UNDER_ANOTHER_PATH,
    /** The worker has not come to that step yet, as far as is known. */
    DUE,
    /** It is not known to have come to that step, and has never saved anything. */
    DUE_FROM_ONE_THAT_NEVER_SAVED,
    /** It has gone past that step, or has finished, without saving. */
    SKIPPED,
    /** It died first. */
    LOST
  }

  private final MembershipMonitor membership;

  Announcements(MembershipMonitor membership) {
    this.membership = membership;
  }

  /**
   * Says that this worker has written its part of a checkpoint.
   *
   * @return tells, whenever it is asked, what has become of a rank's part
   */
  public IntFunction<Part> saved(Path checkpoint) {
    long root =
        Hashing.murmur3_128()
            .hashString(String.valueOf(checkpoint.normalize().getParent()), UTF_8)
            .asLong();
    Save save = membership.saves().announce(checkpoint.getFileName().toString(), root);
    return rank -> Part.valueOf(membership.saves().partOf(save, rank).name());
  }

  /** Asks all workers to stop the training loop of this name at one step. */
  public void requestStop(String loop) {
    membership.stops().request(loop);
  }

  /** Returns whether any worker is known to have asked that. */
  public boolean isStopRequested(String loop) {
    return membership.stops().isRequested(loop);
  }

  /**
   * Returns whether a loop must stop after so many steps. If a stop is wanted, this may wait for a
   * message from each of the others.
   *
   * @throws GroupFailureException if the job fails meanwhile
   */
  public boolean shouldStop(String loop, long stepsDone) {
    StopVerdict verdict;
    while ((verdict = membership.stops().check(loop, stepsDone)) == StopVerdict.WAIT) {
      membership.checkRunning();
      if (Thread.currentThread().isInterrupted()) {
        String reason = "it was interrupted while the workers agreed where to stop";
        throw membership.stop(
            Report.Status.FAILED, new Fault(Kind.INTERRUPTED, membership.self().rank(), reason));
      }
      LockSupport.parkNanos(MILLISECONDS.toNanos(1));
    }
    return verdict == StopVerdict.STOP;
  }

  /** Says that this worker has been asked to end. */
  public void preempted() {
    membership.stops().markPreempted();
  }

  /** Returns whether an elastic job could go on without all the workers that have said so. */
  public boolean canSparePreempted() {
    return membership.stops().canSparePreempted(membership.rules());
  }
}

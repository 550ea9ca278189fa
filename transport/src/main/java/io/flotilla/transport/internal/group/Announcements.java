package io.flotilla.transport.internal.group;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.Save;
import io.flotilla.transport.internal.membership.StopVerdict;
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntFunction;

/**
 * What workers tell each other outside rounds: that they have saved, and that they want to stop.
 */
public final class Announcements {
  /** What has become of another worker's part of a checkpoint. */
  public enum Part {
    SAVED,
    /** The worker has not come to that step yet, as far as is known. */
    DUE,
    /** It is not known to have come to that step, and has never saved anything. */
    DUE_FROM_ONE_THAT_NEVER_SAVED,
    /** It has gone past that step, or has finished, without saving. */
    SKIPPED,
    /** It died first. */
    LOST
  }

  private final Group group;
  private final MembershipMonitor membership;

  Announcements(Group group) {
    this.group = group;
    membership = group.membership;
  }

  /**
   * Says that this worker has written its part of a checkpoint.
   *
   * @return tells, whenever it is asked, what has become of a rank's part
   */
  public IntFunction<Part> saved(String checkpoint) {
    Save save = membership.announceSave(checkpoint);
    return rank -> Part.valueOf(membership.partOf(save, rank).name());
  }

  /** Asks all workers to stop the training loop of this name at one step. */
  public void requestStop(String loop) {
    membership.requestStop(loop);
  }

  /**
   * Returns whether a loop must stop after so many steps. If a stop is wanted, this may wait for a
   * message from each of the others.
   *
   * @throws IllegalStateException if the job fails meanwhile
   */
  public boolean shouldStop(String loop, long stepsDone) {
    StopVerdict verdict;
    while ((verdict = membership.checkStop(loop, stepsDone)) == StopVerdict.WAIT) {
      membership.checkRunning();
      if (Thread.currentThread().isInterrupted()) {
        throw group.fail("it was interrupted while the workers agreed where to stop");
      }
      LockSupport.parkNanos(MILLISECONDS.toNanos(1));
    }
    return verdict == StopVerdict.STOP;
  }

  /** Says that this worker has been asked to end. */
  public void preempted() {
    membership.markPreempted();
  }

  /** Returns whether the job could go on without all the workers that have said so. */
  public boolean canSparePreempted() {
    return membership.canSparePreempted();
  }
}

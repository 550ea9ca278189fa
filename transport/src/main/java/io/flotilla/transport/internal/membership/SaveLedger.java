package io.flotilla.transport.internal.membership;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.List;

/** Tells the others of this worker's parts of checkpoints, and reads what has become of theirs. */
public final class SaveLedger {
  private final Object lock;

  @GuardedBy("lock")
  private final Membership membership;

  SaveLedger(Object lock, Membership membership) {
    this.lock = lock;
    this.membership = membership;
  }

  /** Notes that this worker has written its part. {@link Save} describes the arguments. */
  public Save announce(String name, long root) {
    synchronized (lock) {
      Save save = new Save(name, root, membership.local().tracker.snapshot().done(0));
      membership.local().saves.add(save);
      membership.publish();
      return save;
    }
  }

  /** Says what has become of a rank's part of a checkpoint that this worker has saved. */
  public Save.Part partOf(Save save, int rank) {
    synchronized (lock) {
      for (Report report : membership.reports()) {
        if (report.member().rank() == rank && membership.isMember(report.member().id())) {
          return save.partOf(report, List.copyOf(membership.local().saves));
        }
      }
      return membership.losses().containsKey(rank) ? Save.Part.LOST : Save.Part.SKIPPED;
    }
  }
}

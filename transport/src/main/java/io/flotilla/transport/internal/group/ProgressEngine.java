package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.collective.Tree;
import java.util.function.BooleanSupplier;

/**
 * Keeps a communicator's data moving, and ends a try as soon as a change in the group has voided
 * it.
 */
final class ProgressEngine implements Traffic.Pacer {
  /** Ends a try that can no longer finish. */
  static final class Overtaken extends RuntimeException {
    private static final long serialVersionUID = 1;

    Overtaken() {
      super(null, null, false, false);
    }
  }

  final Traffic traffic = new Traffic(this);
  final Tree tree = new Tree(traffic);
  final Links links;
  final Waiter waiter;

  private final Group group;
  private BooleanSupplier stillValid = () -> true;
  private int seenChanges;

  ProgressEngine(Group group, int communicator) {
    this.group = group;
    links = new Links(group, communicator, traffic);
    waiter = new Waiter(group, communicator, links);
  }

  /** Sets what to ask, under the membership's lock, at the next turn and after each change. */
  void goOnWhile(BooleanSupplier stillValid) {
    this.stillValid = stillValid;
    seenChanges = group.membership.changes() - 1;
  }

  @Override
  public void pace(boolean progressed, int awaited) {
    boolean busy = group.transport.work();
    if (seenChanges != group.membership.changes()) {
      synchronized (group.membership) {
        seenChanges = group.membership.changes();
        group.checkRunning();
        if (!stillValid.getAsBoolean()) {
          throw new Overtaken();
        }
      }
    }
    if (progressed) {
      waiter.progress();
    } else {
      links.flush();
      waiter.idle(busy, awaited);
    }
  }

  /** Waits until every message of this try is on its way. */
  void flush() {
    for (int pending = links.flush(); pending >= 0; pending = links.flush()) {
      pace(false, pending);
    }
  }

  /** Waits a little, between tries. */
  void rest() {
    waiter.idle(group.transport.work(), -1);
  }
}

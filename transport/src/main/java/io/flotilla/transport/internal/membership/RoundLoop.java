package io.flotilla.transport.internal.membership;

/**
 * A loop that repeats an exchange of data until it has finished in a group that is still in force.
 *
 * <p>A loop is a state machine that moves no data and never waits. A worker calls {@link #advance}
 * until it is done, with collectives that block. The simulation in the tests runs the same loops a
 * turn at a time, and puts faults between the turns.
 */
public abstract class RoundLoop {
  /** What came of one turn. */
  public enum Turn {
    MOVED,
    WAITING,
    DONE
  }

  final MembershipMonitor membership;
  private boolean checked;
  private int checkedAtChange;
  private boolean abandoned;

  RoundLoop(MembershipMonitor membership) {
    this.membership = membership;
  }

  /**
   * Takes one turn.
   *
   * @throws IllegalStateException if this worker may do no more rounds
   */
  public abstract Turn advance();

  /**
   * Returns whether the attempt under way can still finish. A collective that blocks must ask this
   * as it polls, which costs one volatile read unless the group has changed.
   */
  public final boolean mayContinue() {
    int changes = membership.changes();
    if (!abandoned && !(checked && checkedAtChange == changes)) {
      checked = true;
      checkedAtChange = changes;
      abandoned = !isAttemptValid();
    }
    return !abandoned;
  }

  final void beginAttempt() {
    checked = abandoned = false;
  }

  /** Is asked at the start of an attempt and after each change. It throws once the worker halts. */
  abstract boolean isAttemptValid();
}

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

  /** What is known of the attempt under way. */
  private enum Validity {
    UNCHECKED,
    VALID,
    ABANDONED
  }

  final MembershipMonitor membership;
  private Validity validity = Validity.UNCHECKED;
  private int checkedAtChange;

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
    if (validity == Validity.UNCHECKED
        || (validity == Validity.VALID && checkedAtChange != changes)) {
      checkedAtChange = changes;
      validity = isAttemptValid() ? Validity.VALID : Validity.ABANDONED;
    }
    return validity == Validity.VALID;
  }

  final void beginAttempt() {
    validity = Validity.UNCHECKED;
  }

  /** Is asked at the start of an attempt and after each change. It throws once the worker halts. */
  abstract boolean isAttemptValid();
}

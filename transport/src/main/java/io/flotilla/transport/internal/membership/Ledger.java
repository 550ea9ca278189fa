package io.flotilla.transport.internal.membership;

import com.google.common.primitives.Longs;

/** This worker's own {@link Standing}, kept so that a round allocates nothing. */
final class Ledger {
  private long[] done = new long[0];
  private long[] begun = new long[0];
  private long met;
  private boolean parked;
  private long enteredAfter;
  private long step;

  Ledger(boolean founder) {
    enteredAfter = founder ? 0 : Standing.NO_STATE;
  }

  /** Begins a lane's next round, or the next meeting, and returns its position. */
  long begin(int lane, boolean meeting) {
    reach(lane);
    parked = meeting;
    begun[lane] = meeting ? met + Standing.MEETING : Math.max(met, done[lane]) + 1;
    return begun[lane];
  }

  void finish(int lane, long position, long step) {
    reach(lane);
    done[lane] = position;
    met = position - position % Standing.MEETING;
    parked = false;
    this.step = Math.max(this.step, step);
  }

  void enter(long position) {
    enteredAfter = position;
    finish(0, position, 0);
  }

  boolean hasState() {
    return enteredAfter != Standing.NO_STATE;
  }

  Standing snapshot() {
    return new Standing(met, Longs.asList(done), Longs.asList(begun), parked, enteredAfter, step);
  }

  private void reach(int lane) {
    done = Longs.ensureCapacity(done, lane + 1, 0);
    begun = Longs.ensureCapacity(begun, lane + 1, 0);
  }
}

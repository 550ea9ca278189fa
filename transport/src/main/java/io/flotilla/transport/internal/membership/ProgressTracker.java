package io.flotilla.transport.internal.membership;

import com.google.common.primitives.Longs;

/** This worker's own {@link Progress}, kept so that a round allocates nothing. */
final class ProgressTracker {
  private long[] done = new long[0];
  private long[] begun = new long[0];
  private long lastBarrier;
  private boolean atBarrier;
  private long enteredAfter;
  private long step;

  ProgressTracker(boolean founder) {
    enteredAfter = founder ? 0 : Progress.NO_STATE;
  }

  /** Begins a communicator's next round, or the next barrier, and returns its sequence number. */
  long begin(int communicator, boolean barrier) {
    reach(communicator);
    atBarrier = barrier;
    begun[communicator] =
        barrier ? lastBarrier + Progress.BARRIER : Math.max(lastBarrier, done[communicator]) + 1;
    return begun[communicator];
  }

  void finish(int communicator, long sequence, long step) {
    reach(communicator);
    done[communicator] = sequence;
    lastBarrier = sequence - sequence % Progress.BARRIER;
    atBarrier = false;
    this.step = Math.max(this.step, step);
  }

  void enter(long sequence) {
    enteredAfter = sequence;
    finish(0, sequence, 0);
  }

  boolean hasState() {
    return enteredAfter != Progress.NO_STATE;
  }

  Progress snapshot() {
    return new Progress(
        lastBarrier, Longs.asList(done), Longs.asList(begun), atBarrier, enteredAfter, step);
  }

  private void reach(int communicator) {
    done = Longs.ensureCapacity(done, communicator + 1, 0);
    begun = Longs.ensureCapacity(begun, communicator + 1, 0);
  }
}

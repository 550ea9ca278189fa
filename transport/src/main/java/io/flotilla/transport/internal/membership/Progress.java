package io.flotilla.transport.internal.membership;

import com.google.common.collect.ImmutableList;
import java.util.List;
import java.util.stream.IntStream;

/**
 * How far a worker has come.
 *
 * <p>Each training op has a <em>communicator</em>, whose rounds have <em>sequence numbers</em>. A
 * <em>barrier</em>, at which all wait for all, takes the next multiple of {@link #BARRIER} on every
 * communicator at once. So workers that did different numbers of rounds before it count alike after
 * it.
 *
 * @param lastBarrier the sequence number of the last barrier
 * @param done for each communicator, the last round finished
 * @param begun for each communicator, the last round begun
 * @param atBarrier whether the worker is waiting at the next barrier, be it to enter there
 * @param enteredAfter the last round before it took part, or {@link #NO_STATE}
 * @param step the step of its last round
 */
public record Progress(
    long lastBarrier,
    List<Long> done,
    List<Long> begun,
    boolean atBarrier,
    long enteredAfter,
    long step) {

  /** The distance between the sequence numbers of barriers. */
  public static final long BARRIER = 1L << 40;

  /** Marks a newcomer that has yet to be given the model. */
  static final long NO_STATE = -1;

  static final Progress FOUNDER = new Progress(0, List.of(), List.of(), false, 0, 0);

  /** Copies its arguments. */
  public Progress {
    done = ImmutableList.copyOf(done);
    begun = ImmutableList.copyOf(begun);
  }

  /** Returns whether a sequence is that of a barrier. */
  public static boolean isBarrier(long sequence) {
    return sequence % BARRIER == 0;
  }

  long done(int communicator) {
    return Math.max(lastBarrier, communicator < done.size() ? done.get(communicator) : 0);
  }

  boolean hasBegun(int communicator, long sequence) {
    return sequence
        <= Math.max(done(communicator), communicator < begun.size() ? begun.get(communicator) : 0);
  }

  boolean hasState() {
    return enteredAfter != NO_STATE;
  }

  /** Returns whether this worker needs nothing more of one that stopped at {@code other}. */
  boolean covers(Progress other) {
    return lastBarrier >= other.lastBarrier
        && (atBarrier
            || IntStream.range(0, other.done.size()).allMatch(l -> done(l) >= other.done(l)));
  }
}

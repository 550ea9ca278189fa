package io.flotilla.transport.internal.membership;

import com.google.common.collect.ImmutableList;
import java.util.List;
import java.util.stream.IntStream;

/**
 * How far a worker has come.
 *
 * <p>Each optimizer has a <em>lane</em>, whose rounds are numbered by <em>positions</em>. A
 * <em>meeting</em>, at which all wait for all, takes the next multiple of {@link #MEETING} on every
 * lane at once. So workers that did different numbers of rounds before it count alike after it.
 *
 * @param met the position of the last meeting
 * @param done for each lane, the last position finished
 * @param begun for each lane, the last position begun
 * @param parked whether the worker is waiting at the next meeting
 * @param enteredAfter the last position before it took part, or {@link #NO_STATE}
 * @param step the step of its last round
 */
public record Standing(
    long met, List<Long> done, List<Long> begun, boolean parked, long enteredAfter, long step) {

  /** The distance between the positions of meetings. */
  public static final long MEETING = 1L << 40;

  /** Marks a newcomer that has yet to be given the model. */
  static final long NO_STATE = -1;

  static final Standing FOUNDER = new Standing(0, List.of(), List.of(), false, 0, 0);

  /** Copies its arguments. */
  public Standing {
    done = ImmutableList.copyOf(done);
    begun = ImmutableList.copyOf(begun);
  }

  /** Returns whether a position is that of a meeting. */
  public static boolean isMeeting(long position) {
    return position % MEETING == 0;
  }

  long done(int lane) {
    return Math.max(met, lane < done.size() ? done.get(lane) : 0);
  }

  boolean hasBegun(int lane, long position) {
    return position <= Math.max(done(lane), lane < begun.size() ? begun.get(lane) : 0);
  }

  boolean hasState() {
    return enteredAfter != NO_STATE;
  }

  /** Returns whether this worker needs nothing more of one that stopped at {@code other}. */
  boolean covers(Standing other) {
    return met >= other.met
        && (parked
            || IntStream.range(0, other.done.size()).allMatch(l -> done(l) >= other.done(l)));
  }
}

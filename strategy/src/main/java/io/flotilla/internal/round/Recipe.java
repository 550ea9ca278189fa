package io.flotilla.internal.round;

import io.flotilla.internal.topology.Mixing;
import java.util.List;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;

/**
 * A strategy, as the rounds need it.
 *
 * @param interval the steps from one round to the next; the first such if it adapts
 * @param mixing for each number of workers the cycle of gossip matrices, or null for all-reduce
 * @param warmUp how many first steps each end in a round
 * @param delay how many steps after its start a round is applied
 */
public record Recipe(
    int interval,
    @Nullable IntFunction<List<Mixing>> mixing,
    @Nullable Budget budget,
    boolean averagesMomentum,
    boolean clearsMomentum,
    int warmUp,
    @Nullable Outer outer,
    boolean bfloat16,
    int delay) {

  /**
   * The share of the time that rounds may take, and the bounds of the interval that keeps to it.
   */
  public record Budget(double share, int shortest, int longest) {}

  /** A momentum step on the averaged change. */
  public record Outer(float rate, float momentum, boolean nesterov) {}

  /** Returns what is left of this for a worker that has nobody to talk to. */
  Recipe alone() {
    return new Recipe(interval, null, null, false, clearsMomentum, warmUp, outer, false, 0);
  }

  boolean needsAnchors() {
    return outer != null || bfloat16;
  }
}

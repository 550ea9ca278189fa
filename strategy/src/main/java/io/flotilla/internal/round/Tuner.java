package io.flotilla.internal.round;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import com.google.common.primitives.Doubles;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.ValueType;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.DoubleSummaryStatistics;

/**
 * Picks the interval. The workers average their measurements in the round, so all decide from the
 * same bits, and what they remember lives in a graph variable, so a checkpoint has it.
 */
final class Tuner {
  /** The length of the remembered state: the interval, its cap, and a round's cost in steps. */
  static final int STATE = 3;

  /** Workers are drifting apart when their distance from the mean is this much of its length. */
  static final double DRIFT_LIMIT = 0.1;

  /** With its waiting, a round counts for at most this many times what the network costs. */
  private static final double WAITING_LIMIT = 3;

  private static final int STEP_SECONDS = 0;
  private static final int DRIFT = 1;
  private static final int ROUND_SECONDS = 2;

  private final Recipe.Budget budget;
  private final int first;
  private final int rank;
  private final ByteBuffer own;
  private final ByteBuffer mean;
  private final Payload measurements;
  private long lastStep = -1;

  Tuner(Recipe.Budget budget, int first, int rank, int size) {
    this.budget = budget;
    this.first = first;
    this.rank = rank;
    own = ByteBuffer.allocate((ROUND_SECONDS + size) * Double.BYTES).order(LITTLE_ENDIAN);
    mean = ByteBuffer.allocate(own.capacity()).order(LITTLE_ENDIAN);
    measurements = new Payload().add("measurements", ValueType.FLOAT64, own, mean);
  }

  /**
   * Returns this worker's measurements of a round, for all to average.
   *
   * @param drift its distance from the mean, as a part of the weights' length
   */
  Payload measure(long step, long computeNs, long roundNs, double drift) {
    // After a resume this may be too few, which makes one interval too short.
    long steps = lastStep >= 0 && step > lastStep ? step - lastStep : Math.min(step, first);
    put(STEP_SECONDS, computeNs / 1e9 / steps);
    put(DRIFT, Double.isFinite(drift) ? drift : 0);
    put(ROUND_SECONDS + rank, roundNs / 1e9);
    return measurements;
  }

  /** Decides from the averaged measurements when the next round is, and returns the interval. */
  int decide(long step, HostTensor due, HostTensor remembered) {
    double[] state = new double[STATE];
    remembered.in().asDoubleBuffer().get(state);
    double[] rounds = new double[mean.capacity() / Double.BYTES - ROUND_SECONDS];
    mean.asDoubleBuffer().get(ROUND_SECONDS, rounds);
    double cost = roundSeconds(rounds) / mean.getDouble(STEP_SECONDS * Double.BYTES);
    int interval = next(state, cost, mean.getDouble(DRIFT * Double.BYTES));
    due.out().putLong(0, step + interval);
    remembered.out().asDoubleBuffer().put(state);
    lastStep = step;
    return interval;
  }

  /**
   * Returns what a round costs. Whoever came last waited for nobody, so the shortest time is the
   * network's. Waiting counts too, since a longer interval evens out uneven steps, but only up to a
   * limit, since none cures a straggler.
   *
   * @param shares each rank's time over the number present, and zero for those absent
   */
  static double roundSeconds(double[] shares) {
    DoubleSummaryStatistics present =
        Arrays.stream(shares).filter(share -> share > 0).summaryStatistics();
    return Math.min(present.getSum(), WAITING_LIMIT * present.getMin() * present.getCount());
  }

  /**
   * Updates the state, which starts as zeros, and returns the next interval.
   *
   * @param cost how many steps a round takes the time of, or NaN if that is not known yet
   */
  int next(double[] state, double cost, double drift) {
    double interval = state[0] > 0 ? state[0] : first;
    double cap = state[1] > 0 ? state[1] : budget.longest();
    if (Double.isFinite(cost)) {
      // One round may be many times slower by chance, which a geometric mean soon forgets.
      state[2] = state[2] > 0 ? Math.sqrt(state[2] * cost) : cost;
    }
    if (drift > DRIFT_LIMIT) {
      cap = interval * 0.7;
    } else if (drift < DRIFT_LIMIT / 2) {
      cap = Math.max(cap, interval * 2);
    }
    double wanted =
        state[2] > 0 ? Math.ceil(state[2] * (1 - budget.share()) / budget.share()) : interval;
    state[1] = Doubles.constrainToRange(cap, budget.shortest(), budget.longest());
    state[0] = Math.floor(Doubles.constrainToRange(wanted, budget.shortest(), state[1]));
    return (int) state[0];
  }

  private void put(int index, double value) {
    own.putDouble(index * Double.BYTES, value);
  }
}

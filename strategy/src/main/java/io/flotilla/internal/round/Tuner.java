package io.flotilla.internal.round;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import com.google.common.primitives.Doubles;
import io.flotilla.ops.internal.HostTensor;
import io.flotilla.transport.internal.collective.ElementType;
import io.flotilla.transport.internal.collective.Payload;
import java.nio.ByteBuffer;
import java.nio.DoubleBuffer;
import java.util.List;

/**
 * Picks the interval. Each worker's measurements travel with the round, so all decide from the same
 * bits, and what they remember lives in a graph variable, so a checkpoint has it.
 */
final class Tuner {
  /** The length of the remembered state: the interval, its cap, and a round's cost in steps. */
  static final int STATE = 3;

  /** Workers are drifting apart when their distance from the mean is this much of its length. */
  static final double DRIFT_LIMIT = 0.1;

  private static final int STEP_SECONDS = 0;
  private static final int DRIFT = 1;
  private static final int PRESENT = 2;
  private static final int ROUND_SECONDS = 3;

  private final Recipe.Budget budget;
  private final int first;
  private final int rank;
  private final ByteBuffer own;
  private final ByteBuffer mean;
  private long lastStep = -1;
  private long lastEndNs;
  private int rounds;

  Tuner(Recipe.Budget budget, int first, int rank, int size) {
    this.budget = budget;
    this.first = first;
    this.rank = rank;
    own = ByteBuffer.allocate((ROUND_SECONDS + size) * Double.BYTES).order(LITTLE_ENDIAN);
    mean = ByteBuffer.allocate(own.capacity()).order(LITTLE_ENDIAN);
  }

  /** Adds this worker's measurements to a round's payload. */
  void measure(long step, long nowNs, Payload payload) {
    // The first round opens links and warms the JIT, so it says nothing of the rest.
    boolean known = rounds >= 2 && step > lastStep;
    put(STEP_SECONDS, known ? (nowNs - lastEndNs) / 1e9 / (step - lastStep) : 0);
    put(PRESENT, known ? 1 : 0);
    payload.add("the interval's measurements", ElementType.FLOAT64, own, mean);
  }

  /**
   * Decides when the next round is, and returns the interval.
   *
   * @param tensors the step of the next round, the remembered state, and the weights' squared
   *     length
   */
  int decide(long step, List<HostTensor> tensors, long startNs, double drift) {
    DoubleBuffer before = tensors.get(1).in().asDoubleBuffer();
    double[] state = {before.get(0), before.get(1), before.get(2)};
    double present = mean.getDouble(PRESENT * Double.BYTES);
    // Whoever came last waited for nobody, so the shortest round is what the network costs.
    double shortest = Double.POSITIVE_INFINITY;
    int reports = 0;
    for (int at = ROUND_SECONDS * Double.BYTES; at < mean.capacity(); at += Double.BYTES) {
      if (mean.getDouble(at) > 0) {
        shortest = Math.min(shortest, mean.getDouble(at));
        reports++;
      }
    }
    double cost =
        present > 0 && reports > 0
            ? shortest * reports / mean.getDouble(STEP_SECONDS * Double.BYTES)
            : Double.NaN;
    int interval = next(state, cost, mean.getDouble(DRIFT * Double.BYTES));
    tensors.get(0).out().putLong(0, step + interval);
    tensors.get(1).out().asDoubleBuffer().put(state);
    double norm = Math.sqrt(tensors.get(2).in().getDouble(0));
    rounds++;
    lastStep = step;
    lastEndNs = System.nanoTime();
    put(DRIFT, norm > 0 && Double.isFinite(drift / norm) ? drift / norm : 0);
    put(ROUND_SECONDS + rank, rounds >= 2 ? (lastEndNs - startNs) / 1e9 : 0);
    return interval;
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
      state[2] = state[2] > 0 ? (state[2] + cost) / 2 : cost;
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

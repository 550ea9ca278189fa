package io.flotilla.internal.schedule;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import com.google.common.primitives.Doubles;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.replica.Pacing;
import io.flotilla.internal.replica.RunningRound;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.ValueType;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.DoubleSummaryStatistics;
import java.util.function.LongSupplier;

/**
 * Picks the interval. The workers average their measurements in the round, so all decide from the
 * same bits. What they remember lives in a variable of the graph, so a checkpoint has it.
 */
final class IntervalTuner implements Pacing {
  static final TensorKey NEXT_ROUND = new TensorKey("next round");
  static final TensorKey MEMORY = new TensorKey("tuner's memory");
  static final TensorKey SQUARED_NORM = new TensorKey("squared norm of the weights");

  /** The memory has these three numbers, and starts as zeros. */
  static final int MEMORY_LENGTH = 3;

  private static final int INTERVAL = 0;
  private static final int CAP = 1;
  private static final int ROUND_IN_STEPS = 2;

  /** The measurements are these two, and then each rank's time in the round. */
  private static final int STEP_SECONDS = 0;

  private static final int DRIFT = 1;
  private static final int ROUND_SECONDS = 2;

  /** Workers are drifting apart when their distance from the mean is this much of its length. */
  static final double DRIFT_LIMIT = 0.1;

  /** With its waiting, a round counts for at most this many times what the network costs. */
  private static final double WAITING_LIMIT = 3;

  private final AdaptiveInterval goal;
  private final int first;
  private final int rank;
  private final LongSupplier computedNs;
  private final ByteBuffer own;
  private final ByteBuffer mean;
  private final Payload measurements;
  private long lastStep = -1;

  /** The supplier gives the time that the steps since the last round took. */
  IntervalTuner(AdaptiveInterval goal, int rank, int size, LongSupplier computedNs) {
    this.goal = goal;
    this.rank = rank;
    this.computedNs = computedNs;
    first = goal.timing().interval();
    own = ByteBuffer.allocate((ROUND_SECONDS + size) * Double.BYTES).order(LITTLE_ENDIAN);
    mean = ByteBuffer.allocate(own.capacity()).order(LITTLE_ENDIAN);
    measurements = new Payload().add("measurements", ValueType.FLOAT64, own, mean);
  }

  @Override
  public void afterAverage(RunningRound round, Attempt attempt) {
    double drift =
        round.measureDrift() / Math.sqrt(round.tensors().get(SQUARED_NORM).in().getDouble(0));
    long step = round.step();
    // After a resume this may be too few, which makes one interval too short.
    long steps = lastStep >= 0 && step > lastStep ? step - lastStep : Math.min(step, first);
    put(STEP_SECONDS, computedNs.getAsLong() / 1e9 / steps);
    put(DRIFT, Double.isFinite(drift) ? drift : 0);
    put(ROUND_SECONDS + rank, attempt.elapsedNs() / 1e9);
    attempt.allReduceMean(measurements);
  }

  @Override
  public int nextInterval(RunningRound round) {
    HostTensor remembered = round.tensors().get(MEMORY);
    double[] memory = new double[MEMORY_LENGTH];
    remembered.in().asDoubleBuffer().get(memory);
    double[] rounds = new double[mean.capacity() / Double.BYTES - ROUND_SECONDS];
    mean.asDoubleBuffer().get(ROUND_SECONDS, rounds);
    double roundInSteps = roundSeconds(rounds) / mean.getDouble(STEP_SECONDS * Double.BYTES);
    int interval = next(memory, roundInSteps, mean.getDouble(DRIFT * Double.BYTES));
    round.tensors().setLong(NEXT_ROUND, round.step() + interval);
    remembered.out().asDoubleBuffer().put(memory);
    lastStep = round.step();
    return interval;
  }

  /**
   * Returns what a round costs. Whoever came last waited for nobody, so the shortest time is the
   * network's. Waiting counts too, since a longer interval evens out uneven steps, but only up to a
   * limit, since no interval cures a straggler.
   *
   * @param shares each rank's time over the number present, and zero for those absent
   */
  static double roundSeconds(double[] shares) {
    DoubleSummaryStatistics present =
        Arrays.stream(shares).filter(share -> share > 0).summaryStatistics();
    return Math.min(present.getSum(), WAITING_LIMIT * present.getMin() * present.getCount());
  }

  /**
   * Updates the memory, and returns the next interval.
   *
   * @param roundInSteps how many steps a round takes the time of, or NaN if that is not known yet
   */
  int next(double[] memory, double roundInSteps, double drift) {
    double interval = memory[INTERVAL] > 0 ? memory[INTERVAL] : first;
    double cap = memory[CAP] > 0 ? memory[CAP] : goal.longest();
    double cost = memory[ROUND_IN_STEPS];
    if (Double.isFinite(roundInSteps)) {
      // One round may be many times slower by chance, which a geometric mean soon forgets.
      cost = cost > 0 ? Math.sqrt(cost * roundInSteps) : roundInSteps;
    }
    if (drift > DRIFT_LIMIT) {
      cap = interval * 0.7;
    } else if (drift < DRIFT_LIMIT / 2) {
      cap = Math.max(cap, interval * 2);
    }
    double wanted = cost > 0 ? goal.intervalWithinShare(cost) : interval;
    memory[ROUND_IN_STEPS] = cost;
    memory[CAP] = Doubles.constrainToRange(cap, goal.shortest(), goal.longest());
    memory[INTERVAL] = Math.floor(Doubles.constrainToRange(wanted, goal.shortest(), memory[CAP]));
    return (int) memory[INTERVAL];
  }

  private void put(int index, double value) {
    own.putDouble(index * Double.BYTES, value);
  }
}

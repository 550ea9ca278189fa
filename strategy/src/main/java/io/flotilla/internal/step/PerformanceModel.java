package io.flotilla.internal.step;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.algorithm.Algorithm;
import io.flotilla.internal.transform.Transform;
import java.time.Duration;

/**
 * Predicts what rounds cost from their bytes and hops alone. Each worker's link carries a given
 * rate each way at once, and nobody straggles.
 *
 * @param modelBytes the size of the weights
 * @param stepTime what one local step takes
 * @param latency what one message takes from worker to worker
 */
public record PerformanceModel(
    int workers, long modelBytes, Duration stepTime, double bytesPerSecond, Duration latency) {

  /** Refuses figures that no job can have. */
  public PerformanceModel {
    checkArgument(workers >= 1, "workers is %s, but must be at least 1", workers);
    checkArgument(
        modelBytes >= 0 && bytesPerSecond > 0,
        "the model's size must not be negative, and the bandwidth must be positive");
    checkArgument(
        stepTime.toNanos() > 0 && !latency.isNegative(),
        "the step time must be positive, and the latency not negative");
  }

  /** Returns the share of their time that workers spend computing. */
  public double efficiency(StrategyOptions options) {
    double roundInSteps = roundSeconds(options) / seconds(stepTime);
    double interval =
        options.schedule().expectedInterval(roundInSteps) / options.schedule().timing().fragments();
    double waited = Math.max(0, roundInSteps - options.schedule().timing().delay());
    return interval / (interval + waited);
  }

  private double roundSeconds(StrategyOptions options) {
    // The state is the weights and their momentum.
    double stateBytes = 2.0 * modelBytes / options.schedule().timing().fragments();
    for (Transform transform : options.transforms()) {
      stateBytes *= transform.bytesRatio();
    }
    Algorithm.Cost cost = options.algorithm().cost(workers);
    return cost.hops() * seconds(latency) + cost.states() * stateBytes / bytesPerSecond;
  }

  private static double seconds(Duration time) {
    return time.toNanos() / 1e9;
  }
}

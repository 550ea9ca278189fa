package io.flotilla.internal.step;

import com.google.common.collect.ImmutableList;
import io.flotilla.internal.algorithm.Algorithm;
import io.flotilla.internal.schedule.FixedInterval;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.schedule.Timing;
import io.flotilla.internal.schedule.WarmUp;
import io.flotilla.internal.transform.Transform;

/**
 * The objects that a strategy is turned into.
 *
 * @param transforms in the order in which values pass through them on their way out
 */
public record StrategyOptions(
    Algorithm algorithm, RoundSchedule schedule, ImmutableList<Transform> transforms) {
  /** Returns these with another algorithm. */
  public StrategyOptions with(Algorithm other) {
    return new StrategyOptions(other, schedule, transforms);
  }

  /** Returns these with another schedule. */
  public StrategyOptions with(RoundSchedule other) {
    return new StrategyOptions(algorithm, other, transforms);
  }

  /** Returns these with one more transform, which is the closest to the wire so far. */
  public StrategyOptions plus(Transform transform) {
    return new StrategyOptions(
        algorithm,
        schedule,
        ImmutableList.<Transform>builder().addAll(transforms).add(transform).build());
  }

  boolean leavesOneModelAfterEveryStep() {
    return algorithm.leavesOneModel()
        && schedule.timing().isRegular()
        && schedule.timing().interval() == 1;
  }

  /** Returns what is left of these for a worker that has nothing to send and nothing to measure. */
  StrategyOptions withoutPeers() {
    Timing timing = schedule.timing();
    RoundSchedule fixed = new FixedInterval(timing.interval());
    return new StrategyOptions(
        algorithm,
        timing.warmUpSteps() == 0 ? fixed : new WarmUp(timing.warmUpSteps(), fixed),
        transforms.stream()
            .filter(Transform::actsWithoutPeers)
            .collect(ImmutableList.toImmutableList()));
  }
}

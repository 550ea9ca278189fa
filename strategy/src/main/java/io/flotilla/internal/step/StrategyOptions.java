package io.flotilla.internal.step;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableList;
import io.flotilla.internal.algorithm.Algorithm;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.schedule.FixedInterval;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.schedule.Timing;
import io.flotilla.internal.schedule.WarmUp;
import io.flotilla.internal.transform.Transform;
import java.util.function.UnaryOperator;

/**
 * The objects that a strategy is turned into.
 *
 * @param transforms in the order in which values pass through them on their way out
 */
public record StrategyOptions(
    Algorithm algorithm, RoundSchedule schedule, ImmutableList<Transform> transforms) {

  /** Refuses a combination that cannot work. */
  public StrategyOptions {
    Timing timing = schedule.timing();
    checkArgument(
        algorithm.leavesOneModel()
            || (timing.delay() == 0 && transforms.stream().noneMatch(Transform::usesAnchors)),
        "Gossip cannot be combined with outer momentum, bfloat16, quantization or overlap, which"
            + " need an average that all workers share");
    checkArgument(
        timing.delay() == 0
            || (timing.regular() && transforms.stream().allMatch(Transform::allowsOverlap)),
        "Overlap cannot be combined with an adaptive interval, a warm-up, outer momentum or cleared"
            + " momentum");
    checkArgument(
        timing.delay() < timing.interval(),
        "overlap is %s steps, but must be shorter than the interval, %s",
        timing.delay(),
        timing.interval());
  }

  /** Returns these with one more transform, which is the closest to the wire so far. */
  public StrategyOptions plus(Transform transform) {
    return new StrategyOptions(
        algorithm,
        schedule,
        ImmutableList.<Transform>builder().addAll(transforms).add(transform).build());
  }

  /** Returns these with a schedule that is made from the present one. */
  public StrategyOptions wrapSchedule(UnaryOperator<RoundSchedule> wrap) {
    return new StrategyOptions(algorithm, wrap.apply(schedule), transforms);
  }

  /** Returns whether rounds send the optimizer's slots. */
  public boolean sendsSlots() {
    return transforms.stream().allMatch(transform -> transform.sends(SharedVariable.Role.SLOT));
  }

  boolean leavesOneModelAfterEveryStep() {
    return algorithm.leavesOneModel()
        && schedule.timing().regular()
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

package io.flotilla.internal.step;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.ImmutableList;
import io.flotilla.internal.algorithm.Algorithm;
import io.flotilla.internal.algorithm.HierarchicalAveraging;
import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.schedule.FixedInterval;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.schedule.Streaming;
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
        "Gossip cannot be combined with outer momentum, bfloat16, quantization, overlap or"
            + " streaming, which need an average that all workers share");
    checkArgument(
        timing.delay() == 0
            || (timing.isRegular() && transforms.stream().allMatch(Transform::allowsOverlap)),
        "Overlap cannot be combined with an adaptive interval, a warm-up or cleared momentum");
    checkArgument(
        timing.delay() < algorithm.stepsBetweenRounds(timing),
        "overlap is %s steps, but must be shorter than the interval between rounds, %s",
        timing.delay(),
        algorithm.stepsBetweenRounds(timing));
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

  /** Returns these with rounds within each host, after every so many steps. */
  public StrategyOptions withHierarchy(int hostInterval) {
    checkArgument(
        algorithm.leavesOneModel(),
        "Gossip cannot be combined with a hierarchy: give it a topology that follows the hosts");
    return new StrategyOptions(new HierarchicalAveraging(hostInterval), schedule, transforms);
  }

  /**
   * Returns these with each round spread over its interval. Unless told, it overlaps all it can.
   */
  public StrategyOptions withStreaming(int fragments) {
    Timing timing = schedule.timing();
    checkArgument(
        timing.isRegular() && transforms.stream().allMatch(Transform::allowsOverlap),
        "Streaming cannot be combined with an adaptive interval, a warm-up or cleared momentum");
    int room =
        algorithm.stepsBetweenRounds(new Streaming(timing.interval(), fragments, 0).timing());
    checkArgument(room > 1, "Streaming needs a host interval of at least 2");
    int delay = timing.delay() > 0 ? timing.delay() : room - 1;
    return wrapSchedule(whole -> new Streaming(timing.interval(), fragments, delay));
  }

  /** Returns whether rounds send the optimizer's slots. */
  public boolean sendsSlots() {
    return transforms.stream().allMatch(transform -> transform.sends(SharedVariable.Role.SLOT));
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

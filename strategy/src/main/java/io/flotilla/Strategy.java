package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.joining;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.Maps;
import io.flotilla.internal.algorithm.Algorithm;
import io.flotilla.internal.algorithm.GossipAveraging;
import io.flotilla.internal.algorithm.HierarchicalAveraging;
import io.flotilla.internal.algorithm.PeriodicAveraging;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Combinations;
import io.flotilla.internal.option.Option;
import io.flotilla.internal.schedule.AdaptiveInterval;
import io.flotilla.internal.schedule.FixedInterval;
import io.flotilla.internal.schedule.Overlap;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.schedule.Streaming;
import io.flotilla.internal.schedule.WarmUp;
import io.flotilla.internal.step.PerformanceModel;
import io.flotilla.internal.step.StrategyOptions;
import io.flotilla.internal.transform.Bfloat16;
import io.flotilla.internal.transform.ClearMomentum;
import io.flotilla.internal.transform.KeepMomentum;
import io.flotilla.internal.transform.OuterMomentum;
import io.flotilla.internal.transform.Quantization;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * When workers average, and with whom. A strategy is an immutable value, and every worker of a job
 * must use the same one.
 *
 * <p>{@link #periodic} and {@link #gossip(Topology)} are Algorithms 1 and 2 of Yu, Jin and Yang
 * (ICML 2019). The paper's guarantees cover nothing else here: not gossip at a longer interval, not
 * the adaptive interval, and no {@code with} option. Of those, the paper measures only cleared
 * momentum, as its baseline. A combination that cannot work is refused by the method that would
 * make it.
 */
public final class Strategy {
  /** What a round does to the optimizer's momentum. */
  public enum MomentumRule {
    /** Treats it as it does the weights. This is the paper's way, and the default. */
    AVERAGE,
    /** Sets it to zero, which halves the bytes sent and costs accuracy. */
    CLEAR,
    /** Leaves each worker its own, which halves the bytes sent. */
    KEEP
  }

  /**
   * What a call adds.
   *
   * @param number its argument, where {@link Combinations} has a rule on that
   */
  private record Choice(String call, int number, UnaryOperator<StrategyOptions> effect) {}

  private final @Nullable Topology topology;
  private final ImmutableSortedMap<Option, Choice> chosen;

  private Strategy(@Nullable Topology topology, Map<Option, Choice> chosen) {
    this.topology = topology;
    this.chosen = ImmutableSortedMap.copyOf(chosen);
    Combinations.check(combination());
  }

  /** Averages over all workers after every {@code interval} steps. */
  public static Strategy periodic(int interval) {
    FixedInterval schedule = new FixedInterval(interval);
    return of(
        null,
        Option.PERIODIC,
        new Choice(Option.PERIODIC.call(interval), interval, all -> all.with(schedule)));
  }

  /** Mixes with the neighbours after every step. */
  public static Strategy gossip(Topology topology) {
    return gossip(topology, 1);
  }

  /**
   * Mixes with the neighbours after every {@code interval} steps. Above 1 this is outside the
   * theorem.
   */
  public static Strategy gossip(Topology topology, int interval) {
    requireNonNull(topology, "topology");
    FixedInterval schedule = new FixedInterval(interval);
    Algorithm gossip = new GossipAveraging(topology::cycle);
    return of(
        topology,
        Option.GOSSIP,
        new Choice(
            Option.GOSSIP.call(topology, interval), 0, all -> all.with(gossip).with(schedule)));
  }

  /** Picks an interval from 1 to 512 that holds communication under 5% of the time. */
  public static Strategy adaptive() {
    return adaptive(0.05, 1, 512);
  }

  /**
   * Averages over all workers, at an interval that it picks from measured step and round times and
   * shortens when the workers drift apart. All workers decide alike, but two runs do not.
   *
   * @param share the part of the time that rounds may take, between 0 and 1
   * @param shortest the least interval
   * @param longest the greatest interval
   */
  public static Strategy adaptive(double share, int shortest, int longest) {
    checkArgument(share > 0 && share < 1, "share is %s, but must be between 0 and 1", share);
    checkArgument(
        shortest >= 1 && shortest <= longest,
        "the interval's bounds are %s and %s, but must rise from at least 1",
        shortest,
        longest);
    RoundSchedule schedule = new AdaptiveInterval(share, shortest, longest);
    return of(
        null,
        Option.ADAPTIVE,
        new Choice(Option.ADAPTIVE.call(share, shortest, longest), 0, all -> all.with(schedule)));
  }

  /** Returns this with another rule for momentum. */
  public Strategy withMomentumRule(MomentumRule rule) {
    return switch (requireNonNull(rule, "rule")) {
      case AVERAGE -> without(Option.KEEP);
      case CLEAR -> with(Option.CLEAR, all -> all.plus(new ClearMomentum()));
      case KEEP -> with(Option.KEEP, all -> all.plus(new KeepMomentum()));
    };
  }

  /** Returns this with a round after each of the first {@code steps} steps (post-local SGD). */
  public Strategy withWarmUp(int steps) {
    checkArgument(steps >= 0, "the warm-up is %s steps, but must not be negative", steps);
    return steps == 0
        ? without(Option.WARM_UP)
        : with(Option.WARM_UP, steps, all -> all.with(new WarmUp(steps, all.schedule())));
  }

  /**
   * Returns this with a momentum step on the averaged change of the weights (SlowMo; with
   * Nesterov's form and a wrapped Adam, DiLoCo). Rate 1 and momentum 0 change nothing. It starts
   * after any warm-up.
   */
  public Strategy withOuterMomentum(float rate, float momentum, boolean nesterov) {
    OuterMomentum step =
        new OuterMomentum(
            Checks.rate("the outer rate", rate),
            Checks.momentum("the outer momentum", momentum),
            nesterov);
    String call = Option.OUTER_MOMENTUM.call(rate, momentum, nesterov);
    return with(Option.OUTER_MOMENTUM, new Choice(call, 0, all -> all.plus(step)));
  }

  /**
   * Returns this with half the bytes on the wire. Weights travel as their change since the last
   * round, so small updates are not rounded away, and all workers still get the same bits.
   */
  public Strategy withBfloat16() {
    return with(Option.BFLOAT16, all -> all.plus(new Bfloat16()));
  }

  /**
   * Returns this with 8 or 4 bits a value on the wire, in place of any bfloat16. Weights travel as
   * their change since the last round. What rounding loses is sent in later rounds, and all workers
   * still get the same bits. Each worker then talks to every other.
   */
  public Strategy withQuantization(int bits) {
    Quantization quantization = new Quantization(bits);
    return with(Option.QUANTIZATION, bits, all -> all.plus(quantization));
  }

  /**
   * Returns this with each round running beside the next {@code steps} steps, and applied after
   * them on top of their progress. Runs still repeat exactly.
   */
  public Strategy withOverlap(int steps) {
    checkArgument(steps >= 0, "overlap is %s steps, but must not be negative", steps);
    return steps == 0
        ? without(Option.OVERLAP)
        : with(Option.OVERLAP, steps, all -> all.with(new Overlap(steps, all.schedule())));
  }

  /**
   * Returns this with the model cut into equal fragments, which are averaged in turn and beside the
   * steps (Streaming DiLoCo). Each value is still averaged once in every interval, but a round has
   * only one fragment to send and to keep a copy of. A fragment is applied one step before the next
   * round starts, unless {@link #withOverlap} says otherwise.
   *
   * @param fragments must divide the interval, and be at most half of it. 1 turns streaming off.
   */
  public Strategy withStreaming(int fragments) {
    checkArgument(fragments >= 1, "fragments is %s, but must be at least 1", fragments);
    return fragments == 1
        ? without(Option.STREAMING)
        : with(
            Option.STREAMING,
            fragments,
            all ->
                all.with(
                    Streaming.of(fragments, all.schedule(), all.algorithm()::stepsBetweenRounds)));
  }

  /**
   * Returns this with the workers of each host also averaging among themselves, after every {@code
   * hostInterval} steps. In a round of all workers, each host then sends one copy of the state.
   * Workers share a host if they have the same address.
   *
   * @param hostInterval must divide the interval. If it is the interval, no rounds are added.
   */
  public Strategy withHierarchy(int hostInterval) {
    checkArgument(hostInterval >= 1, "hostInterval is %s, but must be at least 1", hostInterval);
    return with(
        Option.HIERARCHY, hostInterval, all -> all.with(new HierarchicalAveraging(hostInterval)));
  }

  /**
   * Predicts the share of their time that workers spend computing, from a model of the network
   * alone: each worker's link carries a given rate each way at once, and nobody straggles.
   *
   * @param workers with a hierarchy, the number of hosts. Rounds within those count as free.
   * @param modelBytes the size of the weights
   * @param stepTime what one local step takes
   * @param bytesPerSecond what a link carries
   * @param latency what one message takes from worker to worker
   */
  public double predictEfficiency(
      int workers, long modelBytes, Duration stepTime, double bytesPerSecond, Duration latency) {
    return new PerformanceModel(workers, modelBytes, stepTime, bytesPerSecond, latency)
        .efficiency(options());
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Strategy that && toString().equals(that.toString());
  }

  @Override
  public int hashCode() {
    return toString().hashCode();
  }

  /** Returns the calls that make this strategy. */
  @Override
  public String toString() {
    return chosen.values().stream().map(Choice::call).collect(joining("."));
  }

  /** Returns its options by name, for the table of what combines. */
  Combination combination() {
    return new Combination(ImmutableMap.copyOf(Maps.transformValues(chosen, Choice::number)));
  }

  /** Returns the objects that make up this strategy, or refuses what the worker cannot do. */
  StrategyOptions optionsFor(Worker worker) {
    if (topology != null && worker.size() > 1) {
      topology.checkFits(worker.size());
    }
    return options();
  }

  /** Each option changes what the ones before it have made of synchronous SGD. */
  private StrategyOptions options() {
    StrategyOptions all =
        new StrategyOptions(new PeriodicAveraging(), new FixedInterval(1), ImmutableList.of());
    for (Choice choice : chosen.values()) {
      all = choice.effect().apply(all);
    }
    return all;
  }

  private static Strategy of(@Nullable Topology topology, Option option, Choice choice) {
    return new Strategy(topology, Map.of(option, choice));
  }

  private Strategy with(Option option, UnaryOperator<StrategyOptions> effect) {
    return with(option, new Choice(option.call(), 0, effect));
  }

  private Strategy with(Option option, int number, UnaryOperator<StrategyOptions> effect) {
    return with(option, new Choice(option.call(number), number, effect));
  }

  private Strategy with(Option option, Choice choice) {
    Map<Option, Choice> more = new HashMap<>(allBut(option));
    more.put(option, choice);
    return new Strategy(topology, more);
  }

  /** Leaves out an option, and any other that it would replace. */
  private Strategy without(Option option) {
    return new Strategy(topology, allBut(option));
  }

  private Map<Option, Choice> allBut(Option option) {
    return Maps.filterKeys(chosen, other -> !option.replaces(other));
  }
}

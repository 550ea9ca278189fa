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
 * When workers average, and with whom. Start from {@link #periodic}, {@link #adaptive()} or {@link
 * #gossip(Topology)}, add options with the {@code with} methods, and give the result to an
 * optimizer's builder.
 *
 * <pre>{@code
 * Strategy forASlowLink =
 *     Strategy.periodic(32)
 *         .withMomentumRule(Strategy.MomentumRule.KEEP)
 *         .withQuantization(4)
 *         .withStreaming(4);
 * Optimizer optimizer = LocalMomentum.builder(graph).strategy(forASlowLink).build();
 * }</pre>
 *
 * <p>{@link #periodic} and {@link #gossip(Topology)} are Algorithms 1 and 2 of Yu, Jin and Yang
 * (ICML 2019). The paper's guarantees cover nothing else here: not gossip at a longer interval, not
 * the adaptive interval, and no {@code with} option. Of those, the paper measures only cleared
 * momentum, as its baseline.
 *
 * <p>The <i>state</i> is what a round averages: the weights, their slots and the statistics. Rounds
 * need one more copy of it, which is kept until the session closes. Each option says what it adds
 * to that.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>A strategy is an immutable value, so threads may share it. Every worker of a job must use an
 * equal one, or all fail at their first step.
 *
 * <p>The method that would make a combination that cannot work throws an {@link
 * IllegalArgumentException}, which gives the reason. Gossip takes only a momentum rule and a
 * warm-up. Overlap and streaming do not go with the adaptive interval, a warm-up or cleared
 * momentum, and nor does a hierarchy with the adaptive interval. The optimizer's builder refuses
 * what does not suit that optimizer.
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

  /**
   * Averages over all workers after every {@code interval} steps. An interval of 1 is synchronous
   * SGD.
   *
   * <p>The all-reduce is a ring, in which each of N workers sends 2(N &minus; 1)/N of the state.
   * From four workers on, a state of up to 16 KB goes up and down a tree instead.
   */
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
   * Averages over all workers, at an interval that it picks from measured step and round times.
   *
   * <p>It starts at 8, and after each round takes the least interval at which a round costs the
   * given share of the time. A round's cost is the mean time that the workers spent in it, waiting
   * included, but at most three times the shortest, because no interval cures a straggler. While
   * the workers' distance from their mean is more than a tenth of the weights' length, each
   * interval is at most 0.7 of the last, whatever the share.
   *
   * <p>The workers average their measurements in the round, so all decide alike, and a checkpoint
   * keeps the decision. Because they are times, two runs do not repeat exactly.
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

  /** Returns a copy whose rounds average, clear or keep the momentum, and any other slots. */
  public Strategy withMomentumRule(MomentumRule rule) {
    return switch (requireNonNull(rule, "rule")) {
      case AVERAGE -> without(Option.KEEP);
      case CLEAR -> with(Option.CLEAR, all -> all.plus(new ClearMomentum()));
      case KEEP -> with(Option.KEEP, all -> all.plus(new KeepMomentum()));
    };
  }

  /**
   * Returns a copy with a round after each of the first {@code steps} steps (post-local SGD). 0
   * turns that off.
   */
  public Strategy withWarmUp(int steps) {
    checkArgument(steps >= 0, "the warm-up is %s steps, but must not be negative", steps);
    return steps == 0
        ? without(Option.WARM_UP)
        : with(Option.WARM_UP, steps, all -> all.with(new WarmUp(steps, all.schedule())));
  }

  /**
   * Returns a copy that takes a momentum step on the averaged change of the weights (SlowMo; with
   * Nesterov's form and Adam, DiLoCo). Rate 1 and momentum 0 change nothing. It starts after any
   * warm-up, and keeps two more copies of the weights.
   *
   * <p>{@code synchronize} takes no outer step, and loses none: the next round's is on the whole
   * change since the round before.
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
   * Returns a copy that sends half the bytes. Weights travel as their change since the last round,
   * so small updates are not rounded away, and all workers still get the same bits. Statistics and
   * scalar slots stay exact. It keeps one more copy of the weights.
   */
  public Strategy withBfloat16() {
    return with(Option.BFLOAT16, all -> all.plus(new Bfloat16()));
  }

  /**
   * Returns a copy that sends 8 or 4 bits a value, in place of any bfloat16.
   *
   * <p>The weights' changes since the last round, and the momentum, travel in blocks of 128 values
   * with one float32 scale. That is 3.9 times fewer bytes with 8 bits, and 7.5 times with 4.
   * Statistics, variables of other types than float32, and those of up to 32 values stay exact.
   *
   * <p>Each worker sums one slice of the state in float32, and sends its mean to all. So a value is
   * rounded twice however many workers there are, and all get the same bits. Each worker keeps what
   * rounding has lost, and adds it in its next round. Checkpoints hold those errors, and a
   * restarted worker starts with those of the peer that gives it the model.
   *
   * <p>Every worker then has a link to every other, which suits tens of workers and not hundreds.
   * It keeps one more copy of the weights, and in host memory one of the state, with a second
   * during a round.
   */
  public Strategy withQuantization(int bits) {
    Quantization quantization = new Quantization(bits);
    return with(Option.QUANTIZATION, bits, all -> all.plus(quantization));
  }

  /**
   * Returns a copy whose rounds each run beside the next {@code steps} steps, and are then applied
   * on top of their progress. A value x becomes x + (the mean of what was sent) &minus; (what this
   * worker sent). Runs still repeat exactly. It keeps three more copies of the state.
   *
   * @param steps must be fewer than those between rounds. 0 turns overlap off.
   */
  public Strategy withOverlap(int steps) {
    checkArgument(steps >= 0, "overlap is %s steps, but must not be negative", steps);
    return steps == 0
        ? without(Option.OVERLAP)
        : with(Option.OVERLAP, steps, all -> all.with(new Overlap(steps, all.schedule())));
  }

  /**
   * Returns a copy that cuts the model into equal fragments, which are averaged in turn and beside
   * the steps (Streaming DiLoCo). With an interval I and F fragments, a round starts every I/F
   * steps, and is applied one step before the next starts. So each value is still averaged every I
   * steps, and training waits only if the link is too slow for the whole interval. {@link
   * #withOverlap} applies a fragment sooner, which is better for the model if the link allows it.
   *
   * <p>Each variable is cut along its longest axis, so the fragments are equal even if one variable
   * is most of the model. Where F does not divide that axis, the last slices overlap, and a value
   * that is sent twice is applied once, as a scalar is. Sparse tables are not cut: each turn takes
   * the rows touched since the last.
   *
   * <p>A round's bytes, and overlap's three copies, are divided by F. The copies that quantization,
   * outer momentum and {@code synchronize} keep are not. A resource variable is copied once in each
   * round.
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
   * Returns a copy in which the workers of each host also average among themselves, after every
   * {@code hostInterval} steps. Workers share a host if they have the same address, so containers
   * with an address each count as hosts of their own.
   *
   * <p>A round within a host is at full precision, and takes no outer step. Four bytes still go to
   * every host and back, so that all agree that it has happened. So it costs a round trip, and
   * waits for the slowest worker.
   *
   * <p>In a round of all, a host's workers add up their values at its lowest rank. Only those ranks
   * talk across the network, and only they round what they send. The result is the mean of all
   * workers, however many each host has. {@link Snapshot#bytesSentToOtherHosts} shows the saving.
   *
   * <p>The first step and {@code synchronize} ignore the hierarchy. A host's lowest rank keeps one
   * more copy of what a round sends, and rounds within hosts need one on every worker.
   *
   * @param hostInterval must divide the interval, or under streaming the steps between fragments,
   *     and be longer than any overlap. If it is the interval, no rounds are added.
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

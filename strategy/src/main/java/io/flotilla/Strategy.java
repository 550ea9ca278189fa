package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.primitives.Doubles;
import com.google.common.primitives.Ints;
import io.flotilla.internal.round.Recipe;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * When workers average, and with whom. A strategy is an immutable value, and every worker of a job
 * must use the same one.
 *
 * <p>{@link #periodic} and {@link #gossip(Topology)} are Algorithms 1 and 2 of Yu, Jin and Yang
 * (ICML 2019). The rest departs from the paper, and its guarantees do not cover it. A combination
 * that cannot work is refused by the method that would make it.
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

  private static final int FIRST_ADAPTIVE_INTERVAL = 8;

  private final int interval;
  private final @Nullable Topology topology;
  private final Recipe.@Nullable Budget budget;
  private final MomentumRule rule;
  private final int warmUp;
  private final Recipe.@Nullable Outer outer;
  private final boolean bfloat16;
  private final int delay;

  private Strategy(
      int interval,
      @Nullable Topology topology,
      Recipe.@Nullable Budget budget,
      MomentumRule rule,
      int warmUp,
      Recipe.@Nullable Outer outer,
      boolean bfloat16,
      int delay) {
    checkArgument(interval >= 1, "interval is %s, but must be at least 1", interval);
    checkArgument(
        topology == null || (outer == null && !bfloat16 && delay == 0),
        "Gossip cannot be combined with outer momentum, bfloat16 or overlap, which need an average"
            + " that all workers share");
    checkArgument(
        delay == 0
            || (budget == null && warmUp == 0 && outer == null && rule != MomentumRule.CLEAR),
        "Overlap cannot be combined with an adaptive interval, a warm-up, outer momentum or cleared"
            + " momentum");
    checkArgument(
        delay < interval,
        "overlap is %s steps, but must be shorter than the interval, %s",
        delay,
        interval);
    this.interval = interval;
    this.topology = topology;
    this.budget = budget;
    this.rule = rule;
    this.warmUp = warmUp;
    this.outer = outer;
    this.bfloat16 = bfloat16;
    this.delay = delay;
  }

  /** Averages over all workers after every {@code interval} steps. */
  public static Strategy periodic(int interval) {
    return plain(interval, null, null);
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
    return plain(interval, requireNonNull(topology, "topology"), null);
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
    return plain(
        Ints.constrainToRange(FIRST_ADAPTIVE_INTERVAL, shortest, longest),
        null,
        new Recipe.Budget(share, shortest, longest));
  }

  /** Returns this with another rule for momentum. */
  public Strategy withMomentumRule(MomentumRule rule) {
    return new Strategy(
        interval, topology, budget, requireNonNull(rule, "rule"), warmUp, outer, bfloat16, delay);
  }

  /** Returns this with a round after each of the first {@code steps} steps (post-local SGD). */
  public Strategy withWarmUp(int steps) {
    checkArgument(steps >= 0, "the warm-up is %s steps, but must not be negative", steps);
    return new Strategy(interval, topology, budget, rule, steps, outer, bfloat16, delay);
  }

  /**
   * Returns this with a momentum step on the averaged change of the weights (SlowMo; with
   * Nesterov's form and a wrapped Adam, DiLoCo). Rate 1 and momentum 0 change nothing. It starts
   * after any warm-up.
   */
  public Strategy withOuterMomentum(float rate, float momentum, boolean nesterov) {
    Recipe.Outer step =
        new Recipe.Outer(
            Checks.rate("the outer rate", rate),
            Checks.momentum("the outer momentum", momentum),
            nesterov);
    return new Strategy(interval, topology, budget, rule, warmUp, step, bfloat16, delay);
  }

  /**
   * Returns this with half the bytes on the wire. Weights travel as their change since the last
   * round, so small updates are not rounded away, and all workers still get the same bits.
   */
  public Strategy withBfloat16() {
    return new Strategy(interval, topology, budget, rule, warmUp, outer, true, delay);
  }

  /**
   * Returns this with each round running beside the next {@code steps} steps, and applied after
   * them on top of their progress. Runs still repeat exactly.
   */
  public Strategy withOverlap(int steps) {
    checkArgument(steps >= 0, "overlap is %s steps, but must not be negative", steps);
    return new Strategy(interval, topology, budget, rule, warmUp, outer, bfloat16, steps);
  }

  /**
   * Predicts the share of their time that workers spend computing, from a model of the network
   * alone: each worker's link carries a given rate each way at once, and nobody straggles.
   *
   * @param modelBytes the size of the weights
   * @param stepTime what one local step takes
   * @param bytesPerSecond what a link carries
   * @param latency what one message takes from worker to worker
   */
  public double predictEfficiency(
      int workers, long modelBytes, Duration stepTime, double bytesPerSecond, Duration latency) {
    checkArgument(workers >= 1, "workers is %s, but must be at least 1", workers);
    checkArgument(
        modelBytes >= 0 && bytesPerSecond > 0,
        "the model's size must not be negative, and the bandwidth must be positive");
    checkArgument(
        stepTime.toNanos() > 0 && !latency.isNegative(),
        "the step time must be positive, and the latency not negative");
    double step = stepTime.toNanos() / 1e9;
    double hop = latency.toNanos() / 1e9;
    double state =
        modelBytes / bytesPerSecond * (rule == MomentumRule.AVERAGE ? 2 : 1) / (bfloat16 ? 2 : 1);
    int degree = topology == null ? 0 : topology.degree(workers);
    double round =
        topology == null
            ? 2 * (workers - 1) * (hop + state / workers)
            : Math.min(1, degree) * hop + degree * state;
    double steps =
        budget == null
            ? interval
            : Doubles.constrainToRange(
                Math.ceil(round / step * (1 / budget.share() - 1)),
                budget.shortest(),
                budget.longest());
    return steps * step / (steps * step + Math.max(0, round - delay * step));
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
    String base =
        topology != null
            ? "gossip(" + topology + ", " + interval + ")"
            : budget != null
                ? "adaptive("
                    + budget.share()
                    + ", "
                    + budget.shortest()
                    + ", "
                    + budget.longest()
                    + ")"
                : "periodic(" + interval + ")";
    return base
        + (rule == MomentumRule.AVERAGE ? "" : ".withMomentumRule(" + rule + ")")
        + (warmUp == 0 ? "" : ".withWarmUp(" + warmUp + ")")
        + (outer == null
            ? ""
            : ".withOuterMomentum("
                + outer.rate()
                + ", "
                + outer.momentum()
                + ", "
                + outer.nesterov()
                + ")")
        + (bfloat16 ? ".withBfloat16()" : "")
        + (delay == 0 ? "" : ".withOverlap(" + delay + ")");
  }

  /** Refuses what this worker cannot do. */
  Recipe recipeFor(Worker worker) {
    checkArgument(
        delay == 0 || !worker.isElastic(),
        "Overlap cannot be combined with FLOTILLA_MIN_WORKERS: a round in the background cannot"
            + " take a newcomer in");
    if (topology != null && worker.size() > 1) {
      topology.checkFits(worker.size());
    }
    return new Recipe(
        interval,
        topology == null ? null : topology::cycle,
        budget,
        rule == MomentumRule.AVERAGE,
        rule == MomentumRule.CLEAR,
        warmUp,
        outer,
        bfloat16,
        delay);
  }

  private static Strategy plain(
      int interval, @Nullable Topology topology, Recipe.@Nullable Budget budget) {
    return new Strategy(interval, topology, budget, MomentumRule.AVERAGE, 0, null, false, 0);
  }
}

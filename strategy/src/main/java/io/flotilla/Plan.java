package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

/**
 * What the theorems of Yu, Jin and Yang (ICML 2019) allow for a job: a learning rate, an interval,
 * and a bound on the gradient that remains. These are worst-case bounds, and far more cautious than
 * what works in practice. The command {@code plan} prints the same.
 *
 * <pre>{@code
 * Plan plan = Plan.of(8, 1_000_000, 0.9, 1).withDifferentData();
 * if (plan.guaranteesSpeedup()) {
 *   System.out.println(plan.learningRate() + ", with rounds every " + plan.largestInterval());
 * }
 * }</pre>
 *
 * <p>As in the paper, N is the number of workers, and T the number of steps that each takes.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>A plan is immutable, so threads may share it: each {@code with} method returns a new one. It
 * is only arithmetic, and needs no worker. A number that is out of range is an {@link
 * IllegalArgumentException}.
 */
public final class Plan {
  private final int workers;
  private final long steps;
  private final double beta;
  private final double smoothness;
  private final boolean nesterov;
  private final boolean differentData;

  /** The square root of rho, or NaN for periodic averaging. */
  private final double contraction;

  private Plan(
      int workers,
      long steps,
      double beta,
      double smoothness,
      boolean nesterov,
      boolean differentData,
      double contraction) {
    this.workers = workers;
    this.steps = steps;
    this.beta = beta;
    this.smoothness = smoothness;
    this.nesterov = nesterov;
    this.differentData = differentData;
    this.contraction = contraction;
  }

  /**
   * Plans periodic averaging with Polyak's momentum, on workers that all sample the same data.
   *
   * @param workers N
   * @param steps T, for each worker
   * @param momentum &beta;
   * @param smoothness L, the Lipschitz constant of the gradient
   */
  public static Plan of(int workers, long steps, double momentum, double smoothness) {
    checkArgument(workers >= 1, "workers is %s, but must be at least 1", workers);
    checkArgument(steps >= 1, "steps is %s, but must be at least 1", steps);
    checkArgument(
        momentum >= 0 && momentum < 1,
        "momentum is %s, but must be at least 0 and less than 1",
        momentum);
    checkArgument(
        smoothness > 0 && Double.isFinite(smoothness),
        "smoothness is %s, but must be positive and finite",
        smoothness);
    return new Plan(workers, steps, momentum, smoothness, false, false, Double.NaN);
  }

  /** Returns a plan for Nesterov's momentum, in place of Polyak's. */
  public Plan withNesterov() {
    return new Plan(workers, steps, beta, smoothness, true, differentData, contraction);
  }

  /** Returns a plan for workers whose data differ, who must average more often. */
  public Plan withDifferentData() {
    return new Plan(workers, steps, beta, smoothness, nesterov, true, contraction);
  }

  /** Returns a plan for gossip on a topology after every step, in place of periodic averaging. */
  public Plan withGossip(Topology topology) {
    return new Plan(
        workers,
        steps,
        beta,
        smoothness,
        nesterov,
        differentData,
        Math.sqrt(topology.rho(workers)));
  }

  /** Returns &radic;(N/T), or the largest rate that the theorem allows if that is less. */
  public double learningRate() {
    return Math.min(Math.sqrt((double) workers / steps), largestRate());
  }

  /**
   * Returns the longest interval that keeps the linear speedup, and 1 if there is none or for
   * gossip.
   */
  public long largestInterval() {
    double ratio = Math.sqrt(steps / Math.pow(workers, 3));
    double forSpeedup = (1 - beta) / (6 * smoothness) * (differentData ? Math.sqrt(ratio) : ratio);
    return isGossip()
        ? 1
        : Math.max(
            1,
            (long) (Math.min(forSpeedup, (1 - beta) / (6 * smoothness * learningRate())) + 1e-9));
  }

  /** Returns the number of rounds at {@link #largestInterval()}. */
  public long rounds() {
    return steps / largestInterval();
  }

  /** Returns the least T at which the theorem allows the rate &radic;(N/T). */
  public long stepsNeeded() {
    double needed = workers / Math.pow(largestRate(), 2);
    if (isGossip()) {
      needed =
          Math.max(
              needed, 32 * workers * Math.pow(smoothness / ((1 - beta) * (1 - contraction)), 2));
    }
    return (long) Math.ceil(needed * (1 - 1e-12));
  }

  /** Returns whether T is large enough for N workers to need 1/N of the steps. */
  public boolean guaranteesSpeedup() {
    return steps >= stepsNeeded();
  }

  /**
   * Returns the bound on the mean squared gradient norm at the mean of the workers' weights, over
   * the T steps, at {@link #learningRate()} and {@link #largestInterval()}.
   *
   * @param gap f(x<sub>0</sub>) minus the least value of f
   * @param sigma the standard deviation of a worker's gradient
   * @param kappa the standard deviation between the workers' gradients
   */
  public double bound(double gap, double sigma, double kappa) {
    checkArgument(
        gap >= 0 && sigma >= 0 && kappa >= 0, "gap, sigma and kappa must not be negative");
    double rate = learningRate();
    double lag = Math.pow(smoothness * rate / (1 - beta), 2);
    double interval = (double) largestInterval();
    double disagreement =
        isGossip()
            ? 4 * sigma * sigma / (1 - contraction * contraction)
                + 4 * Math.pow(kappa / (1 - contraction), 2)
            : 4 * interval * sigma * sigma + 9 * Math.pow(interval * kappa, 2);
    return 2 * (1 - beta) * gap / (rate * steps)
        + smoothness * rate * sigma * sigma / (Math.pow(1 - beta, 2) * workers)
        + lag * disagreement;
  }

  private boolean isGossip() {
    return !Double.isNaN(contraction);
  }

  private double largestRate() {
    if (isGossip()) {
      double slack = (1 - beta) * (1 - contraction);
      return Math.min(slack * slack / 6, slack / 4) / smoothness;
    }
    // The second term is the bound on the interval, which must allow an interval of 1.
    return Math.min(
            Math.pow(1 - beta, 2) / (1 + (nesterov ? Math.pow(beta, 3) : beta)), (1 - beta) / 6)
        / smoothness;
  }
}

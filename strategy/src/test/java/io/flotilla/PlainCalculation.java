package io.flotilla;

import java.util.Arrays;
import java.util.function.IntPredicate;
import java.util.stream.IntStream;

/**
 * Follows one weight of every worker through the options, in doubles and with no library code. The
 * rate is 0.1 and the momentum 0.9.
 *
 * @param hosts has a letter for each rank, which names its host
 * @param hostInterval is zero for no hierarchy
 * @param outer whether there is an outer Nesterov step, at rate 0.7 and with momentum 0.5
 */
record PlainCalculation(
    String hosts, int interval, int hostInterval, int fragments, int delay, boolean outer) {
  /** The problem, as it bears on the weight. */
  interface Weight {
    double start();

    /** Returns NaN if the step leaves the weight alone. */
    double gradient(int rank, int step, double x);

    /** Returns whether the round that starts after a step takes the weight. */
    boolean isSent(int step);
  }

  Strategy strategy() {
    Strategy strategy = Strategy.periodic(interval).withOverlap(delay).withStreaming(fragments);
    strategy = hostInterval > 0 ? strategy.withHierarchy(hostInterval) : strategy;
    return outer ? strategy.withOuterMomentum(0.7f, 0.5f, true) : strategy;
  }

  int stride() {
    return interval / fragments;
  }

  /** Returns each rank's value after so many steps. */
  double[] run(Weight weight, int steps) {
    int size = hosts.length();
    double[] x = new double[size];
    double[] u = new double[size];
    double anchor = weight.start();
    double velocity = 0;
    Arrays.fill(x, anchor);
    double[][] sent = null;
    for (int t = 1; t <= steps; t++) {
      for (int i = 0; i < size; i++) {
        double g = weight.gradient(i, t, x[i]);
        if (!Double.isNaN(g)) {
          u[i] = 0.9 * u[i] + g;
          x[i] -= 0.1 * u[i];
        }
      }
      if (t % stride() == 0) {
        sent = weight.isSent(t) ? new double[][] {x.clone(), u.clone()} : null;
      } else if (hostInterval > 0 && t % hostInterval == 0) {
        x = withinHosts(x);
        u = withinHosts(u);
      }
      if (sent != null && t % stride() == delay) {
        double mean = mean(sent[0], any -> true);
        double change = anchor - mean;
        velocity = 0.5 * velocity + change;
        anchor = outer ? anchor - 0.7 * (0.5 * velocity + change) : mean;
        for (int i = 0; i < size; i++) {
          x[i] += anchor - sent[0][i];
          u[i] += mean(sent[1], any -> true) - sent[1][i];
        }
      }
    }
    return x;
  }

  private double[] withinHosts(double[] values) {
    return hosts.chars().mapToDouble(host -> mean(values, i -> hosts.charAt(i) == host)).toArray();
  }

  private static double mean(double[] values, IntPredicate ranks) {
    return IntStream.range(0, values.length)
        .filter(ranks)
        .mapToDouble(i -> values[i])
        .average()
        .orElseThrow();
  }
}

package io.flotilla.samples.data;

import static java.util.stream.Collectors.groupingBy;

import com.google.common.primitives.Doubles;
import com.google.common.primitives.Ints;
import io.flotilla.Shards;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.Random;
import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;

/**
 * How examples are split between workers. Shards are always equally long.
 *
 * @param concentration Dirichlet's: infinite for iid, and zero for shards sorted by label
 */
public record Sharding(double concentration) {
  /** Reads {@code iid}, {@code by-label} or {@code dirichlet:A}. */
  public static Sharding parse(String text) {
    if (text.equals("iid") || text.equals("by-label")) {
      return new Sharding(text.equals("iid") ? Double.POSITIVE_INFINITY : 0);
    }
    Double alpha =
        text.startsWith("dirichlet:")
            ? Doubles.tryParse(text.substring("dirichlet:".length()))
            : null;
    if (alpha == null || !(alpha > 0) || alpha.isInfinite()) {
      throw new IllegalArgumentException(
          "--shards is '" + text + "', but must be iid, by-label, or dirichlet:A with A above 0");
    }
    return new Sharding(alpha);
  }

  /**
   * Returns a worker's examples for an epoch. Only iid shards change from one epoch to the next.
   */
  int[] shard(Images all, long seed, long epoch, int rank, int size) {
    long epochSeed = seed * 1_000_003 + epoch;
    if (Double.isInfinite(concentration)) {
      return Shards.deal(all.size(), epochSeed, rank, size);
    }
    List<Integer> order = new ArrayList<>(Ints.asList(Shards.deal(all.size(), seed, 0, 1)));
    int share = all.size() / size;
    if (concentration == 0) {
      order.sort(Comparator.comparingInt(all::label));
    } else {
      order = dirichlet(all, order, new Random(seed), size);
    }
    List<Integer> own = order.subList(rank * share, (rank + 1) * share);
    return IntStream.of(Shards.deal(share, epochSeed, 0, 1)).map(own::get).toArray();
  }

  /** Workers take turns to draw a label by their own proportions, from those that remain. */
  private List<Integer> dirichlet(Images all, List<Integer> shuffled, Random random, int size) {
    List<Deque<Integer>> byLabel =
        List.copyOf(
            shuffled.stream()
                .collect(
                    groupingBy(
                        all::label,
                        TreeMap::new,
                        Collectors.<Integer, Deque<Integer>>toCollection(ArrayDeque::new)))
                .values());
    double[][] logWeights = new double[size][];
    Arrays.setAll(
        logWeights,
        rank -> DoubleStream.generate(() -> logGamma(random)).limit(byLabel.size()).toArray());
    int share = all.size() / size;
    int[] dealt = new int[share * size];
    for (int turn = 0; turn < dealt.length; turn++) {
      int best = 0;
      double highest = Double.NEGATIVE_INFINITY;
      for (int label = 0; label < byLabel.size(); label++) {
        // The largest of the logarithms plus Gumbel noise is a draw by the weights.
        double score = logWeights[turn % size][label] - Math.log(random.nextExponential());
        if (!byLabel.get(label).isEmpty() && score >= highest) {
          highest = score;
          best = label;
        }
      }
      dealt[turn % size * share + turn / size] = byLabel.get(best).remove();
    }
    return Ints.asList(dealt);
  }

  /**
   * Draws the logarithm of a gamma variate by Marsaglia and Tsang's method, which cannot underflow.
   */
  private double logGamma(Random random) {
    double d = concentration + 2.0 / 3;
    while (true) {
      double x = random.nextGaussian();
      double v = Math.pow(1 + x / Math.sqrt(9 * d), 3);
      if (v > 0 && -random.nextExponential() < x * x / 2 + d - d * v + d * Math.log(v)) {
        return Math.log(d * v) - random.nextExponential() / concentration;
      }
    }
  }
}

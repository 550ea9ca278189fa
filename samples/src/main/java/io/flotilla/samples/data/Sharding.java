package io.flotilla.samples.data;

import static java.util.stream.Collectors.groupingBy;

import com.google.common.primitives.Doubles;
import com.google.common.primitives.Ints;
import io.flotilla.Sampler;
import io.flotilla.Shards;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Deque;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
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
   * Returns a sampler that gives each worker batches of its own shard. While a worker is missing,
   * the others take all the shards in turn.
   */
  public Sampler applyTo(Sampler sampler, Images all, long seed, int workers, int batchSize) {
    if (Double.isInfinite(concentration)) {
      return sampler;
    }
    List<Integer> dealt = deal(all, seed, workers);
    int share = all.size() / workers;
    int full = share - share % batchSize;
    return sampler.withOrder(epoch -> {
      int[] shuffle = Shards.deal(share, seed * 1_000_003 + epoch, 0, 1);
      Set<Integer> order = new LinkedHashSet<>();
      for (int first = 0; first < full; first += batchSize) {
        for (int rank = 0; rank < workers; rank++) {
          for (int at = first; at < first + batchSize; at++) {
            order.add(dealt.get(rank * share + shuffle[at]));
          }
        }
      }
      // The rest fill no batch of every worker.
      IntStream.range(0, all.size()).forEach(order::add);
      return Ints.toArray(order);
    });
  }

  /** Returns the workers' shards, one after another. */
  private List<Integer> deal(Images all, long seed, int workers) {
    List<Integer> order = new ArrayList<>(Ints.asList(Shards.deal(all.size(), seed, 0, 1)));
    if (concentration > 0) {
      return dirichlet(all, order, new Random(seed), workers);
    }
    order.sort(Comparator.comparingInt(all::label));
    return order;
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

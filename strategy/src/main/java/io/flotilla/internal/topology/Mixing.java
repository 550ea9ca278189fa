package io.flotilla.internal.topology;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.hash.HashCode;
import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.List;
import java.util.Queue;
import java.util.function.IntFunction;
import java.util.function.ToDoubleBiFunction;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;

/**
 * A symmetric, doubly stochastic matrix, held by its entries off the diagonal. The diagonal is what
 * they leave of 1, so every row sums to 1 by construction.
 */
public final class Mixing {
  private final int[][] peers;
  private final double[][] weights;

  private Mixing(int[][] peers, double[][] weights) {
    this.peers = peers;
    this.weights = weights;
  }

  /** Builds a matrix from each rank's neighbours, and a symmetric weight for each pair. */
  static Mixing of(
      int size, IntFunction<IntStream> neighbours, ToDoubleBiFunction<Integer, Integer> weight) {
    int[][] peers = new int[size][];
    double[][] weights = new double[size][];
    for (int i = 0; i < size; i++) {
      int rank = i;
      peers[i] =
          neighbours
              .apply(i)
              .filter(j -> j != rank && j >= 0 && j < size)
              .distinct()
              .sorted()
              .toArray();
      weights[i] = IntStream.of(peers[i]).mapToDouble(j -> weight.applyAsDouble(rank, j)).toArray();
    }
    return new Mixing(peers, weights);
  }

  /** Weighs each edge by one over one plus the larger of its ends' degrees. */
  public static Mixing metropolis(int size, IntFunction<IntStream> neighbours) {
    int[][] peers = of(size, neighbours, (i, j) -> 0).peers;
    return of(
        size,
        i -> IntStream.of(peers[i]),
        (i, j) -> 1.0 / (1 + Math.max(peers[i].length, peers[j].length)));
  }

  /** Returns the number of workers. */
  public int size() {
    return peers.length;
  }

  /** Returns a rank's neighbours in order. The caller must not change the array. */
  public int[] peers(int rank) {
    return peers[rank];
  }

  /** Returns the weights of {@link #peers}. The caller must not change the array. */
  public double[] weights(int rank) {
    return weights[rank];
  }

  /** Returns the whole matrix. */
  public double[][] dense() {
    double[][] matrix = new double[size()][size()];
    for (int i = 0; i < size(); i++) {
      for (int k = 0; k < peers[i].length; k++) {
        matrix[i][peers[i][k]] = weights[i][k];
      }
      matrix[i][i] = Math.max(0, 1 - DoubleStream.of(weights[i]).sum());
    }
    return matrix;
  }

  /** Refuses a matrix under which the workers would never come to agree. */
  public Mixing checkConverges() {
    int[] depth = new int[size()];
    Arrays.fill(depth, -1);
    depth[0] = 0;
    boolean aperiodic = false;
    Queue<Integer> frontier = new ArrayDeque<>(List.of(0));
    while (!frontier.isEmpty()) {
      int i = frontier.remove();
      aperiodic |= DoubleStream.of(weights[i]).sum() < 1 - 1e-9;
      for (int j : peers[i]) {
        aperiodic |=
            depth[j]
                == depth[
                    i]; // An edge between two ranks at the same depth closes an odd cycle, so there
        // is no period.
        if (depth[j] < 0) {
          depth[j] = depth[i] + 1;
          frontier.add(j);
        }
      }
    }
    List<Integer> unreachable =
        IntStream.range(0, size()).filter(i -> depth[i] < 0).boxed().toList();
    checkArgument(
        unreachable.isEmpty(),
        "The topology is not connected: workers %s are unreachable from worker 0 (ranks count from"
            + " 0)",
        unreachable.size() > 20 ? unreachable.subList(0, 20) + " and more" : unreachable);
    checkArgument(
        aperiodic,
        "The mixing matrix is periodic: two halves of the workers would swap values for ever. Give"
            + " row 0, or any other, a weight on the diagonal");
    return this;
  }

  /** Returns a digest of the entries. */
  public HashCode digest() {
    Hasher hasher = Hashing.murmur3_128().newHasher();
    for (int i = 0; i < size(); i++) {
      hasher.putInt(peers[i].length);
      IntStream.of(peers[i]).forEach(hasher::putInt);
      DoubleStream.of(weights[i]).forEach(hasher::putDouble);
    }
    return hasher.hash();
  }
}

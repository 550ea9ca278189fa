package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;

import com.google.common.graph.GraphBuilder;
import com.google.common.graph.MutableGraph;
import io.flotilla.internal.topology.Families;
import io.flotilla.internal.topology.Mixing;
import io.flotilla.internal.topology.Spectrum;
import io.flotilla.internal.topology.TypedMatrix;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Who gossips with whom, and by what weights: a symmetric mixing matrix whose rows sum to 1. Give
 * one to {@link Strategy#gossip(Topology)}.
 *
 * <pre>{@code
 * Strategy ring = Strategy.gossip(Topology.ring());
 * Topology chain = Topology.ofEdges(new int[][] {{0, 1}, {1, 2}, {2, 3}});
 * System.out.println(chain.spectralGap(4)); // The larger it is, the sooner workers agree.
 * }</pre>
 *
 * <p>The named topologies fit any number of workers, and weigh an edge by one over one plus the
 * larger of its ends' degrees (Metropolis weights). One that is made from a matrix or a graph fits
 * only that number of workers.
 *
 * <h2>Threading and failures</h2>
 *
 * <p>A topology is an immutable value, so threads may share it. A matrix or a graph on which the
 * workers would never agree is refused at once, with an {@link IllegalArgumentException}. One that
 * was made for another number of workers is refused when the optimizer is built.
 */
public final class Topology {
  /**
   * The most workers that a topology may describe, as for a {@link Plan}. A job that runs has at
   * most 512.
   */
  public static final int MAX_WORKERS = 1024;

  private final String name;
  private final IntFunction<List<Mixing>> cycle;

  private Topology(String name, IntFunction<List<Mixing>> cycle) {
    this.name = name;
    this.cycle = cycle;
  }

  /** Joins each rank to the one before and the one after, and the last to the first. */
  public static Topology ring() {
    return family("ring", Families::ring);
  }

  /** Joins each rank to the one before and the one after. */
  public static Topology line() {
    return family("line", Families::line);
  }

  /** Joins rank 0 to every other. */
  public static Topology star() {
    return family("star", Families::star);
  }

  /** Lays the ranks on the squarest grid that wraps both ways. For a prime number it is a ring. */
  public static Topology torus() {
    return family("torus", Families::torus);
  }

  /** Joins ranks that differ in one bit. The number of workers need not be a power of two. */
  public static Topology hypercube() {
    return family("hypercube", Families::hypercube);
  }

  /** Joins all to all, so that each round is an exact average. */
  public static Topology complete() {
    return family("complete", Families::complete);
  }

  /**
   * Pairs each worker with at most one other in each round, in a cycle of about log2(N) pairings. A
   * matrix that changes is outside the paper's theorem.
   */
  public static Topology onePeer() {
    return new Topology("one-peer", Families::onePeer);
  }

  /**
   * Takes any mixing matrix. Entries may have been rounded, as in 0.333: rows within 0.01 of
   * summing to 1 are repaired, to simple fractions if those fit exactly, and otherwise on the
   * diagonal.
   *
   * @throws IllegalArgumentException if it is not square, symmetric, non-negative, stochastic,
   *     connected and aperiodic
   */
  public static Topology of(double[][] matrix) {
    checkSize(matrix.length);
    return fixed(TypedMatrix.read(matrix));
  }

  /**
   * Takes an undirected graph whose nodes are the ranks, and gives it Metropolis weights.
   *
   * @throws IllegalArgumentException if it is directed or not connected
   */
  public static Topology of(com.google.common.graph.Graph<Integer> graph) {
    checkArgument(
        !graph.isDirected(), "The graph is directed, but gossip goes both ways along an edge");
    checkArgument(
        !graph.nodes().isEmpty() && Collections.min(graph.nodes()) >= 0,
        "The graph's nodes must be ranks, which count from 0");
    int size = checkSize(Collections.max(graph.nodes()) + 1L);
    return fixed(
        Mixing.metropolis(
                size,
                rank ->
                    graph.nodes().contains(rank)
                        ? graph.adjacentNodes(rank).stream().mapToInt(Integer::intValue)
                        : IntStream.empty())
            .checkConverges());
  }

  /**
   * Takes pairs of ranks, and gives them Metropolis weights.
   *
   * @throws IllegalArgumentException if an edge is not a pair, or the edges do not connect all
   *     ranks
   */
  public static Topology ofEdges(int[][] edges) {
    MutableGraph<Integer> graph = GraphBuilder.undirected().allowsSelfLoops(true).build();
    for (int[] edge : edges) {
      checkArgument(edge.length == 2, "The edge %s is not a pair of ranks", Arrays.toString(edge));
      graph.putEdge(edge[0], edge[1]);
    }
    return of(graph);
  }

  /**
   * Returns the mixing matrix of a round. Rounds count from 0; only {@link #onePeer} minds which.
   */
  public double[][] matrix(int workers, long round) {
    List<Mixing> all = cycle(workers);
    return all.get(Math.floorMod(round, all.size())).dense();
  }

  /**
   * Returns the paper's &rho;: the square of the second largest eigenvalue by magnitude. A round
   * shrinks the distance to the mean by a factor of at most its root. For {@link #onePeer} that
   * holds on average over a cycle.
   */
  public double rho(int workers) {
    return Spectrum.rho(cycle(workers));
  }

  /** Returns 1 &minus; &radic;&rho;. The larger it is, the sooner workers agree. */
  public double spectralGap(int workers) {
    return 1 - Math.sqrt(rho(workers));
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Topology that && name.equals(that.name);
  }

  @Override
  public int hashCode() {
    return name.hashCode();
  }

  /** Returns its name, or for a matrix its size and a digest. */
  @Override
  public String toString() {
    return name;
  }

  List<Mixing> cycle(int workers) {
    return cycle.apply(checkSize(workers));
  }

  void checkFits(int workers) {
    checkState(!cycle(workers).isEmpty());
  }

  private static Topology family(String name, IntFunction<Mixing> mixing) {
    return new Topology(name, workers -> List.of(mixing.apply(workers)));
  }

  private static Topology fixed(Mixing mixing) {
    return family(
        "matrix-" + mixing.size() + "-" + mixing.digest().toString().substring(0, 12),
        workers -> {
          checkArgument(
              workers == mixing.size(),
              "The topology is for %s workers, but the job has %s",
              mixing.size(),
              workers);
          return mixing;
        });
  }

  private static int checkSize(long workers) {
    checkArgument(
        workers >= 1 && workers <= MAX_WORKERS,
        "A topology has 1 to %s workers, not %s",
        MAX_WORKERS,
        workers);
    return (int) workers;
  }
}

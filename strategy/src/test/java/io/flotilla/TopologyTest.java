package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.collect.Maps;
import com.google.common.graph.GraphBuilder;
import com.google.common.math.Stats;
import com.google.common.primitives.Ints;
import com.google.gson.Gson;
import io.flotilla.internal.topology.Mixing;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.testing.internal.Groups;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.ShrinkingMode;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class TopologyTest {
  private static final List<Topology> ALL =
      List.of(
          Topology.ring(),
          Topology.line(),
          Topology.star(),
          Topology.torus(),
          Topology.hypercube(),
          Topology.complete(),
          Topology.onePeer());

  @Test
  void everyFamilyIsSymmetricStochasticAndMixesAtEverySize() {
    for (Topology topology : ALL) {
      for (int size = 1; size <= 33; size++) {
        assertThat(topology.rho(size))
            .as("%s of %d", topology, size)
            .isBetween(0.0, size <= 2 ? 0 : 0.999);
        for (int round = 0; round < 6; round++) {
          double[][] w = topology.matrix(size, round);
          for (int i = 0; i < size; i++) {
            int row = i;
            assertThat(DoubleStream.of(w[i]).sum()).isCloseTo(1, within(1e-14));
            assertThat(Stream.of(w).mapToDouble(other -> other[row]).toArray()).isEqualTo(w[i]);
          }
        }
      }
    }
  }

  @ParameterizedTest
  @ValueSource(ints = {4, 7, 16, 100})
  void knownSpectra(int size) {
    assertThat(Math.sqrt(Topology.ring().rho(size)))
        .isCloseTo((1 + 2 * Math.cos(2 * Math.PI / size)) / 3, within(1e-9));
    assertThat(Topology.star().spectralGap(size)).isCloseTo(1.0 / size, within(1e-9));
    assertThat(Topology.complete().rho(size)).isZero();
    assertThat(Topology.onePeer().rho(size) == 0).isEqualTo(Integer.bitCount(size) == 1);
  }

  @Property(tries = 15, seed = "7", shrinking = ShrinkingMode.OFF)
  void aRoundKeepsTheMeanContractsAndReachesOnlyNeighbours(
      @ForAll @IntRange(min = 2, max = 8) int size, @ForAll long seed) {
    Random random = new Random(seed);
    int[][] edges =
        IntStream.range(1, size + 2)
            .mapToObj(i ->
                i < size
                    ? new int[] {i, random.nextInt(i)}
                    : new int[] {random.nextInt(size), random.nextInt(size)})
            .toArray(int[][]::new);
    Topology topology = Topology.ofEdges(edges);
    Mixing mixing = topology.cycle(size).get(0);
    List<float[]> before =
        IntStream.range(0, size).mapToObj(rank -> Groups.values(seed, rank, 5000)).toList();
    List<float[]> after =
        Groups.run(
            size,
            Providers.all().get("memory"),
            rank -> Map.of(),
            group -> {
              Communicator communicator = group.openCommunicator();
              int rank = group.rank();
              float[] mixed =
                  Groups.through(
                      before.get(rank),
                      payload ->
                          communicator.gossip(
                              1, payload, mixing.peers(rank), mixing.weights(rank)));
              assertThat(communicator.bytesSentByRank())
                  .isEqualTo(Maps.toMap(Ints.asList(mixing.peers(rank)), peer -> 20_000L));
              return mixed;
            });
    double[] spread = new double[2];
    for (int j = 0; j < 5000; j++) {
      int column = j;
      List<Stats> stats =
          Stream.of(before, after)
              .map(all -> Stats.of(all.stream().mapToDouble(x -> x[column])))
              .toList();
      assertThat(stats.get(1).mean()).isCloseTo(stats.get(0).mean(), within(3e-7));
      Arrays.setAll(spread, i -> spread[i] + stats.get(i).populationVariance());
    }
    assertThat(Math.sqrt(spread[1] / spread[0]))
        .isLessThanOrEqualTo(Math.sqrt(topology.rho(size)) + 1e-6);
  }

  @Test
  void typedThirdsAreRepaired() {
    double[][] line = {{0.667, 0.333, 0}, {0.333, 0.333, 0.333}, {0, 0.333, 0.667}};
    assertThat(Topology.of(line)).isEqualTo(Topology.ofEdges(new int[][] {{0, 1}, {1, 2}}));
    assertThat(
            DoubleStream.of(
                    Topology.of(new double[][] {{0.977, 0.0231}, {0.0229, 0.976}}).matrix(2, 0)[1])
                .sum())
        .isEqualTo(1);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          [[0.5,0.5],[1]]                                   | not square: row 1
          [[0.5,0.5],[0.25,0.75]]                           | not symmetric: row 0
          [[1.5,-0.5],[-0.5,1.5]]                           | non-negative and finite: row 0
          [[0.5,0.5],[0.5,0.4]]                             | not stochastic: row 1
          [[0.5,0.5,0],[0.5,0.5,0],[0,0,1]]                 | workers [2] are unreachable
          [[0,1],[1,0]]                                     | periodic
          [[0,0.499,0,0.499],[0.499,0,0.499,0],[0,0.499,0,0.499],[0.499,0,0.499,0]] | periodic
          []                                                | 1 to 1024 workers
          """)
  void aBadMatrixIsRefused(String json, String message) {
    assertThatThrownBy(() -> Topology.of(new Gson().fromJson(json, double[][].class)))
        .hasMessageContaining(message);
  }

  @Test
  void aBadGraphIsRefused() {
    assertThatThrownBy(() -> Topology.ofEdges(new int[][] {{0, Integer.MAX_VALUE}}))
        .hasMessageContaining("1 to 1024 workers");
    assertThatThrownBy(() -> Topology.of(GraphBuilder.directed().<Integer>build()))
        .hasMessageContaining("directed");
    assertThatThrownBy(() ->
            Jobs.run(
                3,
                bench ->
                    bench
                        .optimizer(Strategy.gossip(Topology.ofEdges(new int[][] {{0, 1}})))
                        .build()))
        .hasMessageContaining("for 2 workers, but the job has 3");
  }
}

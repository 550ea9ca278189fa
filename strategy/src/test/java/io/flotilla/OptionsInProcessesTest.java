package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Streams;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.tensorflow.op.Op;

/**
 * Workers that share a JVM take the detached kernel, and the processes of a real job take the
 * inline one. The other tests check the first, so this holds the second to the same bits.
 */
class OptionsInProcessesTest {
  private static final int WORKERS = 3;
  private static final Strategy PLAIN = Strategy.periodic(4);
  private static final ImmutableList<Strategy> STRATEGIES =
      ImmutableList.of(
          PLAIN,
          PLAIN.withMomentumRule(Strategy.MomentumRule.KEEP),
          PLAIN.withMomentumRule(Strategy.MomentumRule.CLEAR),
          PLAIN.withWarmUp(6),
          PLAIN.withOuterMomentum(0.7f, 0.9f, true),
          PLAIN.withBfloat16(),
          PLAIN.withOverlap(3),
          PLAIN.withBfloat16().withOverlap(1),
          PLAIN.withQuantization(8).withOuterMomentum(0.7f, 0.9f, true),
          PLAIN.withQuantization(4).withOverlap(2),
          PLAIN.withStreaming(2).withQuantization(4).withOuterMomentum(0.7f, 0.9f, true),
          PLAIN.withHierarchy(2),
          // No round is ever that cheap, so the measured times do not decide the intervals.
          Strategy.adaptive(1e-9, 2, 7),
          Strategy.gossip(Topology.line()),
          Strategy.gossip(Topology.onePeer(), 2));

  static final class Program {
    public static void main(String[] arguments) {
      try (Worker worker = Worker.join()) {
        trainWithEach(worker, false).forEach(System.out::println);
      }
    }

    private Program() {}
  }

  @Test
  @Tag("slow")
  void everyOptionGivesTheSameBitsInProcessesOverUdpAsInThreads() throws Exception {
    List<List<String>> inThreads = Jobs.run(WORKERS, bench -> trainWithEach(bench.worker, true));
    try (Fleet fleet = new Fleet(WORKERS, Map.of(), Program.class)) {
      for (int rank = 0; rank < WORKERS; rank++) {
        assertThat(fleet.get(rank).succeeds().lines()).containsSubsequence(inThreads.get(rank));
      }
    }
  }

  private static List<String> trainWithEach(Worker worker, boolean detached) {
    List<String> results = new ArrayList<>();
    STRATEGIES.forEach(strategy -> results.add(train(worker, strategy, false, detached)));
    results.add(train(worker, PLAIN, true, detached));
    try (Jobs.Bench bench = new Jobs.Bench(worker)) {
      Embedding model = new Embedding(bench, false);
      Op train = bench.optimizer(PLAIN).updateSparsely(model.table).build().minimize(model.loss);
      results.add(Arrays.toString(model.train(train, 1, 11)));
    }
    return results;
  }

  private static String train(Worker worker, Strategy strategy, boolean wrapped, boolean detached) {
    try (Jobs.Bench bench = new Jobs.Bench(worker)) {
      // Fewer values would not be quantized.
      MixedModel model = new MixedModel(bench, strategy, wrapped, 200);
      assertThat(Streams.stream(bench.graph.operations()).anyMatch(o -> o.type().equals("MutexV2")))
          .as("whether the kernel is detached")
          .isEqualTo(detached);
      return model.optimizer.getOptimizerName() + " " + strategy + Arrays.toString(model.finish(0));
    }
  }
}

package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.flotilla.LocalWrapper;
import io.flotilla.Strategy;
import io.flotilla.Topology;
import io.flotilla.Worker;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

/** The builders and the commands refuse the same options, in the same words. */
class OneTableTest {
  @Test
  void trainAndPlanSayWhatTheBuilderSays() {
    String quantized = refusalOfAdam(Strategy.periodic(8).withQuantization(8));
    String streamed = refusalOfAdam(Strategy.periodic(8).withStreaming(2));
    assertThat(Cli.here("train", "--optimizer", "adam", "--bits", "8").text()).contains(quantized);
    assertThat(Cli.here("train", "--optimizer", "adam", "--fragments", "2").text())
        .contains(streamed);
    assertThat(Cli.here("train", "--optimizer", "adam", "--momentum-rule", "clear").text())
        .contains(
            refusalOfAdam(Strategy.periodic(8).withMomentumRule(Strategy.MomentumRule.CLEAR)));
    assertThat(Cli.here("train", "--topology", "ring", "--bfloat16").text())
        .contains(
            catchThrowable(() -> Strategy.gossip(Topology.ring()).withBfloat16()).getMessage());
    assertThat(Cli.here("plan", "--model-mb", "3", "--step-ms", "5").text())
        .contains("(1) " + quantized, "(2) " + streamed)
        .containsPattern("interval 8, 8 bits .*% +\\(1\\)")
        .containsPattern("32, keep, 4 bits, streamed .*%\n");
  }

  /** The log's first lines are a real worker's, and its rounds are made up to be slow. */
  @Test
  void theReportAdvisesAdamOnlyWhatItsBuilderTakes(@TempDir Path directory) throws IOException {
    Strategy advised =
        Strategy.periodic(8)
            .withMomentumRule(Strategy.MomentumRule.KEEP)
            .withQuantization(8)
            .withStreaming(2);
    try (Worker worker = Worker.builder().rank(0).size(1).logDir(directory).join();
        Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Operand<TFloat32> loss = tf.nn.l2Loss(tf.variable(tf.constant(1f)));
      LocalWrapper.builder(new Adam(graph)).worker(worker).build().minimize(loss);
      assertThat(LocalWrapper.builder(new Adam(graph)).worker(worker).strategy(advised).build())
          .isNotNull();
    }
    StringBuilder log = new StringBuilder(Files.readString(directory.resolve("rank-0.jsonl")));
    for (int round = 1; round <= 20; round++) {
      log.append(
          "{'format':1,'event':'round','rank':0,'time_ms':%d,'interval':8,'transfer_ms':25}\n"
              .formatted(System.currentTimeMillis() + 100L * round)
              .replace('\'', '"'));
    }
    for (int rank = 0; rank < 2; rank++) {
      Files.writeString(
          directory.resolve("rank-" + rank + ".jsonl"),
          log.toString().replace("\"rank\":0", "\"rank\":" + rank));
    }
    assertThat(Cli.here("report", directory.toString()).text())
        .contains("add withMomentumRule(KEEP), withQuantization(8), withStreaming(2).");
  }

  private static String refusalOfAdam(Strategy strategy) {
    try (Graph graph = new Graph()) {
      return catchThrowable(() -> LocalWrapper.builder(new Adam(graph)).strategy(strategy).build())
          .getMessage();
    }
  }
}

package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** The benchmarks that train run to their end, and print figures. Nothing here judges those. */
@Tag("slow")
class GraphBenchesTest {
  @Test
  void aRoundIsTimedOnAllOfResNet56() throws Exception {
    assertThat(Cli.run("bench graph round --rounds 5 --transport tcp"))
        .containsPattern(
            "A round of 3\\d\\d tensors and 1,7\\d\\d,\\d+ floats adds -?\\d+\\.\\d+ ms")
        .contains("with a listener");
  }

  @Test
  void sparseAdamIsTimedBesideMomentumAndDenseAdam() throws Exception {
    assertThat(Cli.run("bench sparse --adam --rows 100 --steps 3"))
        .containsPattern("hidden layer of 128( +\\d+\\.\\d\\d){4}")
        .containsPattern("factorization( +\\d+\\.\\d\\d){4}");
  }
}

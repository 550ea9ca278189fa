package io.flotilla.cli;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class PlanCommandTest {

  @Test
  void planSaysWhatIsGuaranteedAndWhatIsOnlyPredicted() {
    assertThat(
            Cli.here("plan", "--topology", "ring", "--model-mb", "3.4", "--step-ms", "50").text())
        .contains(
            "spectral gap 0.195262",
            "T is too small",
            "cautious",
            "Predicted, not measured",
            "256   512\n",
            "4 bits, streamed",
            "gossip one-peer");
    assertThat(
            Cli.here("plan", "--workers", "4", "--steps", "64000000", "--momentum", "0.4").text())
        .contains("largest interval  100", "is guaranteed");
    assertThat(Cli.here("plan", "--step-ms", "5")).extracting(Cli.Outcome::code).isEqualTo(2);
  }
}

package io.flotilla.internal.loop;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.ByteArrayOutputStream;
import java.io.PrintStream;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;

class ProgressLineTest {
  private final ByteArrayOutputStream printed = new ByteArrayOutputStream();
  private final AtomicLong seconds = new AtomicLong(1000);

  @Test
  void aResumedJobsTimeLeftGoesByThisRunsPace() {
    try (ProgressLine line = line(false)) {
      for (int step = 75; step <= 95; step++) {
        seconds.addAndGet(4);
        line.onBatch(2, step, step / 100.0, 0.5);
      }
      line.onFigures("Epoch 3", Map.of("val_loss", 0.25));
    }
    assertThat(printed.toString(UTF_8).lines())
        .containsExactly(
            " 80%  epoch 3  step 80  loss 0.5000  0:01:20 left",
            " 90%  epoch 3  step 90  loss 0.5000  0:00:40 left", "Epoch 3:  val_loss 0.2500");
  }

  @Test
  void aTerminalGetsOneLineThatIsRewritten() {
    try (ProgressLine line = line(true)) {
      for (int step = 1; step <= 4; step++) {
        seconds.incrementAndGet();
        line.onBatch(0, step, step / 4.0, 1);
      }
    }
    assertThat(printed.toString(UTF_8).split("\r")).hasSize(3);
    assertThat(printed.toString(UTF_8)).containsOnlyOnce("\n").contains("100%");
  }

  private ProgressLine line(boolean terminal) {
    return new ProgressLine(
        new PrintStream(printed, true, UTF_8), terminal, () -> seconds.get() * 1_000_000_000);
  }
}

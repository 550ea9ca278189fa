package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class CommandsTest {
  @TempDir Path directory;

  @Test
  @Tag("slow")
  void anExperimentWritesATableAndAPlot() throws Exception {
    assertThat(
            Cli.here(
                    "experiment",
                    "wire",
                    "--epochs",
                    "1",
                    "--seeds",
                    "2",
                    "--out",
                    directory.toString())
                .code())
        .isZero();
    List<String> rows = Files.readAllLines(directory.resolve("wire.csv"));
    assertThat(rows)
        .hasSize(1 + 4 * 2)
        .first()
        .asString()
        .endsWith("accuracy_mean,accuracy_min,accuracy_max");
    assertThat(javax.imageio.ImageIO.read(directory.resolve("wire.png").toFile()).getWidth())
        .isPositive();
  }

  @Test
  @Tag("slow")
  void doctorChecksAHostAndAJob() throws Exception {
    assertThat(Cli.run("launch -n 2 --", Cli.command("doctor").toArray(String[]::new)))
        .contains("TensorFlow 2", "UDP to rank 1 carries", "Averaging 4 MB")
        .doesNotContain("FAIL");
    try (Child doctor = new Child(Cli.command("doctor"), Map.of("FLOTILLA_TIMEOTU", "5s"))) {
      assertThat(doctor.exitCode()).isEqualTo(1);
      assertThat(doctor.output()).contains("Did you mean FLOTILLA_TIMEOUT?");
    }
  }

  @Test
  void theBareCommandListsTheOthers() {
    assertThat(Cli.here().text()).contains("Usage:", "train", "doctor");
  }
}

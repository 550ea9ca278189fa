package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.samples.example.ResumableJob;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ResumableJobTest {
  @TempDir Path out;

  @Test
  @Tag("slow")
  void itOutlivesAWorkerAndResumesOnAnotherNumberAfterAKill() throws Exception {
    // This run is far too long to end before it is killed.
    List<String> job = Child.java(ResumableJob.class, out.toString(), "100000");
    try (Child launch =
        new Child(
            Cli.command("launch -n 2 --", job.toArray(String[]::new)),
            Map.of("FLOTILLA_MIN_WORKERS", "1"))) {
      launch.awaitOutput("Epoch 1:");
      launch.process().children().findFirst().orElseThrow().destroyForcibly();
      Together.await(
          "a checkpoint of the survivor",
          () ->
              !launch.process().isAlive()
                  || Cli.saves(out).stream()
                      .anyMatch(save -> save.ranks().size() == 1 && save.step() > 2 * 79));
      assertThat(launch.process().isAlive()).as(launch.output()).isTrue();
    }
    long saved = Cli.savedStep(out);
    // An epoch has at least 79 steps, so this many epochs lie ahead.
    int epochs = (int) (saved / 79 + 1);
    String output =
        Cli.run(
            "launch -n 2 --",
            Child.java(ResumableJob.class, out.toString(), "" + epochs).toArray(String[]::new));
    assertThat(output).contains("Resuming from the checkpoint of step " + saved + ".");
    List<MatchResult> ends =
        Pattern.compile("Epoch (\\d+):.*val_accuracy (\\S+)").matcher(output).results().toList();
    assertThat(ends).as(output).isNotEmpty().hasSizeLessThan(epochs - 1);
    assertThat(Cli.savedStep(out)).isEqualTo(saved + 79L * ends.size());
    MatchResult last = ends.get(ends.size() - 1);
    assertThat(last.group(1)).isEqualTo("" + epochs);
    assertThat(Double.parseDouble(last.group(2))).isGreaterThan(0.75);
    assertThat(out.resolve("model/saved_model.pb")).exists();
  }
}

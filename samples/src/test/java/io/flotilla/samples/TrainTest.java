package io.flotilla.samples;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import io.flotilla.samples.train.Summary;
import io.flotilla.transport.internal.util.ScratchDirectory;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class TrainTest {
  @TempDir Path out;

  @Test
  void theMainJobLearnsQuietlyAndLeavesAReportableRun() throws Exception {
    String output = Cli.run("train --workers 4 --transport aeron-udp --out", out.toString());
    assertThat(output.lines())
        .allMatch(
            line ->
                line.matches(
                    "step \\d+/312 +loss .* ETA .*|(Test accuracy|Rounds|Bytes sent|Communication)"
                        + " .*"));
    Summary summary = Cli.summary(out);
    assertThat(summary)
        .extracting(Summary::workers, Summary::steps, Summary::rounds)
        .containsExactly(4, 312L, 39L);
    assertThat(summary.testAccuracy()).isGreaterThanOrEqualTo(0.80);
    try (Stream<Path> events = Files.list(out.resolve("tensorboard/rank-0"))) {
      assertThat(new String(Files.readAllBytes(events.findFirst().orElseThrow()), UTF_8))
          .contains("brain.Event:2", "loss", "test_accuracy");
    }
    assertThat(Cli.here("report", out.toString()).code()).isZero();
    assertThat(out.resolve("report.html"))
        .content()
        .contains("4 workers over aeron-udp", "test_accuracy", "drift");
    assertThat(Cli.here("train", "--out", out.toString()).text()).contains("Add --resume");
  }

  @Test
  void aKilledRunResumesToTheSameModel() throws Exception {
    String train =
        "train --workers 2 --model cnn --hidden 16 --batch-size 8 --epochs 0.8 --augment"
            + " --checkpoint-every 50 --out";
    Cli.run(train, out.resolve("straight").toString());
    try (Child killed = Cli.start(train, out.toString())) {
      killed.awaitOutput("step 150/");
    }
    assertThat(out.resolve("summary.json")).doesNotExist();
    assertThat(Cli.run(train, out.toString(), "--resume")).doesNotContain("step 50/");
    assertThat(Cli.summary(out).testAccuracy())
        .isEqualTo(Cli.summary(out.resolve("straight")).testAccuracy())
        .isGreaterThan(0.6);
  }

  @Test
  void resNet20LearnsOnTwoWorkersAndPredictsWithItsMovingStatistics() throws Exception {
    Cli.run(
        "train --workers 2 --model resnet20 --batch-size 16 --epochs 0.32 --rate 0.02 --out",
        out.toString());
    assertThat(Cli.summary(out).testAccuracy()).isGreaterThan(0.55);
  }

  @Test
  void aRestartedWorkerRejoins() throws Exception {
    try (Child job =
        Cli.start(
            "train --workers 2 --restarts 1 --hidden 16 --epochs 100000 --out", out.toString())) {
      Together.await(
          "rounds",
          () ->
              Files.exists(out.resolve("rank-1.jsonl"))
                  && Files.readString(out.resolve("rank-1.jsonl")).contains("\"round\""));
      job.process().children().findFirst().orElseThrow().destroyForcibly();
      job.awaitOutput("starting it again");
      Together.await(
          "the rejoin",
          () ->
              (Files.readString(out.resolve("rank-0.jsonl"))
                      + Files.readString(out.resolve("rank-1.jsonl")))
                  .contains("\"generation\":2"));
    }
    ScratchDirectory.sweep(ScratchDirectory.SHARED_MEMORY);
    assertThat(Cli.here("report", out.toString()).text())
        .contains("rejoined 1 time", "without a goodbye");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "--workers 0|number of workers",
        "--interval 0|--interval",
        "--rate NaN|--rate",
        "--momentum 1|--momentum",
        "--transport udp|aeron-udp",
        "--workers 500|too few",
        "--shards label|--shards",
        "--topology rnig|neither a file",
        "--resume|need --out",
        "--data /no/such|not a directory",
        "--wrokers 2|Unknown option",
        "--overlap 8|shorter than"
      })
  void badInputIsRefusedBeforeAnyWorkerStarts(String arguments, String message) {
    Cli.Outcome outcome =
        Cli.here(Splitter.on(' ').splitToStream("train " + arguments).toArray(String[]::new));
    assertThat(outcome.code()).isEqualTo(2);
    assertThat(outcome.text()).contains(message).doesNotContain("\tat ");
  }
}

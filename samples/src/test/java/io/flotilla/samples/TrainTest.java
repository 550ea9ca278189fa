package io.flotilla.samples;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;
import static org.assertj.core.api.Assertions.within;

import com.google.common.base.Splitter;
import io.flotilla.samples.train.Summary;
import io.flotilla.transport.internal.util.ScratchDirectory;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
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
        .allMatch(line ->
            line.matches(
                " *\\d+% +epoch [1-8] +step \\d+ +loss .* left|(Test accuracy|Rounds|Bytes"
                    + " sent|Communication|Model) .*"));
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
    Matcher rankZero =
        Pattern.compile("<td>([\\d.]+)%<td>39<td>([\\d.]+ MB)")
            .matcher(Files.readString(out.resolve("report.html")));
    assertThat(rankZero.find()).isTrue();
    // Both time the same span, but the worker looks at its clock a moment after the log does.
    assertThat(Double.parseDouble(rankZero.group(1)))
        .isCloseTo(100 * summary.communicationShare(), within(5.0));
    assertThat(output).contains("Bytes sent      " + rankZero.group(2));
    assertThat(Cli.here("train", "--out", out.toString()).text()).contains("Add --resume");
  }

  @Test
  @Tag("slow")
  void aKilledRunResumesToTheSameModel() throws Exception {
    String train =
        "train --workers 2 --model cnn --hidden 32 --batch-size 8 --decay-at 0.4,0.6 --augment"
            + " --checkpoint-every 50 --out";
    // This run is far too long to end before it is killed, wherever that finds it.
    try (Child killed = Cli.start(train, out.toString(), "--epochs", "100000")) {
      Together.await(
          "a checkpoint", () -> Cli.savedStep(out) >= 150 || !killed.process().isAlive());
    }
    long saved = Cli.savedStep(out);
    assertThat(saved).isGreaterThanOrEqualTo(150);
    String epochs = "" + Math.max(500, saved + 100) / 625.0;
    Cli.run(train, out.resolve("straight").toString(), "--epochs", epochs);
    Cli.run(train, out.toString(), "--epochs", epochs, "--resume");
    Summary resumed = Cli.summary(out);
    assertThat(resumed.rounds()).isEqualTo(resumed.steps() / 8 - saved / 8);
    assertThat(resumed.testAccuracy())
        .isEqualTo(Cli.summary(out.resolve("straight")).testAccuracy())
        .isGreaterThan(0.6);
  }

  /** The first counts the rate's decay in epochs, and the second in steps. */
  @Test
  void aLengthInEpochsTrainsAsOneInStepsDoes() throws IOException {
    List<List<Double>> losses = new ArrayList<>();
    for (String length : List.of("--epochs=2", "--steps=20")) {
      Path run = out.resolve(length);
      Cli.alone("train --hidden 8 --batch-size 1000 --evaluate-every 5 --out", "" + run, length);
      losses.add(Cli.summary(run).curve().stream().map(Summary.Point::loss).toList());
    }
    assertThat(losses.get(0)).hasSize(4).isEqualTo(losses.get(1));
  }

  /** An epoch has 10 steps on two workers, and 20 on one. */
  @Test
  @Tag("slow")
  void epochsCountOverAResumeOnAnotherNumberOfWorkers() throws Exception {
    String train = "train --hidden 16 --batch-size 500 --out";
    Cli.run(train, out.toString(), "--workers", "2", "--epochs", "1.5");
    Cli.alone(train, out.toString(), "--resume", "--epochs", "2.75");
    assertThat(Cli.summary(out).curve())
        .extracting(Summary.Point::step, Summary.Point::epoch)
        .containsExactly(tuple(25L, 2.0), tuple(40L, 2.75));
    Cli.alone(train, out.toString(), "--resume", "--epochs", "3");
    assertThat(Cli.summary(out).steps()).isEqualTo(45);
  }

  @Test
  @Tag("slow")
  void sigtermIsPassedOnAndAllWorkersSaveOneStepBeforeTheyEnd() throws Exception {
    String train =
        "train --workers 2 --hidden 16 --epochs 100000 --checkpoint-every 100000000 --out";
    try (Child job = Cli.start(train, out.toString())) {
      awaitRounds();
      job.signal("TERM");
      assertThat(job.exitCode()).isEqualTo(143);
      String saved = "stopped and saved at step " + Cli.savedStep(out) + " of";
      assertThat(job.output()).contains("[0] flotilla: " + saved, "[1] flotilla: " + saved);
    }
    assertThat(Cli.savedStep(out)).isPositive();
    assertThat(out.resolve("summary.json")).doesNotExist();
  }

  @Test
  @Tag("slow")
  void resNet20LearnsOnTwoWorkersAndPredictsWithItsMovingStatistics() throws Exception {
    Cli.run(
        "train --workers 2 --model resnet20 --batch-size 16 --epochs 0.32 --rate 0.02 --out",
        out.toString());
    assertThat(Cli.summary(out).testAccuracy()).isGreaterThan(0.55);
  }

  @Test
  @Tag("slow")
  void aRestartedWorkerRejoins() throws Exception {
    try (Child job =
        Cli.start(
            "train --workers 2 --restarts 1 --hidden 16 --epochs 100000 --out", out.toString())) {
      awaitRounds();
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
        "--steps 0|--steps",
        "--augment --no-augment|cannot be combined",
        "--bits 5|8 or 4",
        "--fragments 3|a multiple",
        "--host-interval 3|must divide",
        "--optimizer adam --fragments 2|unless the momentum rule is KEEP",
        "--model transformer|needs --data",
        "--overlap 8|shorter than"
      })
  void badInputIsRefusedBeforeAnyWorkerStarts(String arguments, String message) {
    Cli.Outcome outcome =
        Cli.here(Splitter.on(' ').splitToStream("train " + arguments).toArray(String[]::new));
    assertThat(outcome.code()).isEqualTo(2);
    assertThat(outcome.text()).contains(message).doesNotContain("\tat ");
  }

  private void awaitRounds() throws Exception {
    Path log = out.resolve("rank-1.jsonl");
    Together.await(
        "rounds", () -> Files.exists(log) && Files.readString(log).contains("\"round\""));
  }
}

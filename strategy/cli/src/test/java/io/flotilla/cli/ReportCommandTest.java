package io.flotilla.cli;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.common.io.Resources;
import io.flotilla.Worker;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ReportCommandTest {
  @TempDir Path directory;

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "1|40|2|rank 2 is the straggler",
        "41|0|0|41% communication: try interval 64",
        "2|1|1|3% communication: the run is healthy"
      })
  void theVerdictFollowsTheLog(int transferMs, int waitMs, int slowest, String verdict)
      throws IOException {
    String log =
        IntStream.rangeClosed(1, 20)
            .mapToObj(round ->
                "{'format':1,'event':'round','time_ms':%d,'step':%d,'interval':8,'wait_ms':%d,'transfer_ms':%d,'slowest_rank':%d}\n"
                    .formatted(100 * round, 8 * round, waitMs, transferMs, slowest))
            .collect(joining());
    Files.writeString(directory.resolve("rank-0.jsonl"), log.replace('\'', '"'));
    assertThat(Cli.here("report", directory.toString()).text()).contains(verdict);
  }

  /** The digits are the workers' local ranks. A round's own interval is 4. */
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "01|periodic(8)|interval 32.",
        "00|periodic(8)|interval 32. Or keep the interval, and add withQuantization(8),"
            + " withStreaming(2).",
        "0101|periodic(8).withStreaming(2)|32. Or keep the interval, and add withHierarchy(8),"
            + " withQuantization(8).",
        "00|periodic(8).withQuantization(4).withOverlap(1)|interval 32.",
        "00|periodic(8).withWarmUp(3)|32. Or keep the interval, and add withQuantization(8).",
        "0101|adaptive(0.05, 1, 512)|16. Or keep the interval, and add withQuantization(8).",
        "00|periodic(8).withHierarchy(1)|32. Or keep the interval, and add withQuantization(8).",
        "00|periodic(8) with Adam|32. Or keep the interval, and add withMomentumRule(KEEP),"
            + " withQuantization(8), withStreaming(2).",
        "00|gossip(ring, 4)|interval 16."
      })
  void theAdviceNamesTheOptionsThatARunLacks(String localRanks, String strategy, String advice)
      throws IOException {
    for (int rank = 0; rank < localRanks.length(); rank++) {
      StringBuilder log =
          new StringBuilder(
                  "{'format':1,'event':'start','rank':%d,'local_rank':%c}\n"
                      .formatted(rank, localRanks.charAt(rank)))
              .append(
                  "{'format':1,'event':'strategy','rank':%d,'name':'%s'%s}\n"
                      .formatted(
                          rank,
                          strategy.replace(" with Adam", ""),
                          strategy.endsWith("Adam") ? ",'other_slots':true" : ""));
      for (int round = 1; round <= 20; round++) {
        log.append(
            "{'format':1,'event':'round','rank':%d,'time_ms':%d,'interval':4,'transfer_ms':25}\n"
                .formatted(rank, 100 * round));
      }
      Files.writeString(
          directory.resolve("rank-" + rank + ".jsonl"), log.toString().replace('\'', '"'));
    }
    assertThat(Cli.here("report", directory.toString()).text().lines())
        .anyMatch(line -> line.endsWith(advice));
  }

  @Test
  void aLostWorkerIsNotBlamedOnTheIntervalAndItsLineBreaks() throws IOException {
    String log =
        """
        {'format':1,'event':'round','time_ms':1000,'step':8,'interval':8,'wait_ms':1}
        {'format':1,'event':'round','time_ms':2000,'step':16,'interval':8,'wait_ms':10}
        {'format':1,'event':'membership','time_ms':13000,'generation':1,'losses':['rank 1 died']}
        {'format':1,'event':'round','time_ms':13000,'step':24,'wait_ms':10000,'generation':1}
        {'format':1,'event':'start','time_ms':14000,'rejoined':true}
        {'format':1,'event':'round','time_ms':15000,'step':80,'interval':8,'generation':2}
        """;
    Files.writeString(
        directory.resolve("rank-0.jsonl"),
        ("{'format':1,'event':'start'}\n" + log).replace('\'', '"'));
    assertThat(Cli.here("report", directory.toString()).text())
        .contains("cost 10.0 s. First, rank 1 died.", "1% communication: the run is healthy");
    assertThat(
            Splitter.on("<polyline")
                .splitToList(Files.readString(directory.resolve("report.html"))))
        .hasSize(1 + 2);
  }

  @Test
  void anOverlappedRoundCountsOnlyForTheTimeThatItHeldTrainingUp() throws IOException {
    String log =
        """
        {'format':1,'event':'round','time_ms':100,'transfer_ms':90,'bytes_sent':1000000}
        {'format':1,'event':'round','time_ms':200,'transfer_ms':90,'blocked_ms':4,'bytes_sent':1000000}
        {'format':1,'event':'end','time_ms':300,'bytes_sent':3500000}
        """;
    Files.writeString(directory.resolve("rank-0.jsonl"), log.replace('\'', '"'));
    assertThat(Cli.here("report", directory.toString()).text()).startsWith("4% communication");
    assertThat(directory.resolve("report.html")).content().contains("<td>4.0%<td>2<td>3.5 MB");
  }

  @Test
  void namesStayTextAndACutLineIsSkipped() throws IOException {
    try (Worker worker = Worker.builder().jobId("<script>job").logDir(directory).join()) {
      worker.logMetric("<img src=x onerror=alert(1)>", 1, 2);
      worker.logMetric("diverged", 1, Double.NaN);
    }
    Files.writeString(
        directory.resolve("rank-0.jsonl"),
        "{\"format\":1,\"event\":\"rou",
        StandardOpenOption.APPEND);
    assertThat(Cli.here("report", directory.toString()).code()).isZero();
    assertThat(directory.resolve("report.html"))
        .content()
        .contains("&lt;script&gt;job", "&lt;img", "skipped: 1")
        .doesNotContain("<script", "<img", "://");
  }

  @Test
  void aLogOfTheFirstReleaseStillReads() throws IOException {
    for (String name : List.of("rank-0.jsonl", "rank-1.jsonl")) {
      Files.write(
          directory.resolve(name),
          Resources.toByteArray(Resources.getResource("log-format-1/" + name)));
    }
    assertThat(Cli.here("report", directory.toString()).text()).contains("communication");
    assertThat(directory.resolve("report.html"))
        .content()
        .contains("2 workers over aeron", "test_accuracy", "drift")
        .doesNotContain("skipped");
  }
}

package io.flotilla.cli;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Reports on a directory to which several runs have logged. */
class ResumedReportTest {
  @TempDir Path directory;

  @Test
  void everyRunOfTheJobIsShownWithItsKills() throws IOException {
    log(
        0,
        """
        'start','time_ms':1000,'run':'a','size':2
        'metric','time_ms':1100,'name':'early','step':1,'value':1
        'round','time_ms':1200,'step':56,'interval':8
        'failure','time_ms':1400,'reason':'rank 1 died'
        'end','time_ms':1500
        'start','time_ms':2000,'run':'b','size':2
        'resume','time_ms':2100,'step':50
        'failure','time_ms':2400,'reason':'rank 1 died'
        'end','time_ms':2500
        'start','time_ms':3000,'run':'c','size':1
        'resume','time_ms':3100,'step':50
        'metric','time_ms':3200,'name':'early','step':51,'value':1
        'end','time_ms':3300
        """);
    log(
        1,
        """
        'start','time_ms':1000,'run':'a','size':2
        'round','time_ms':1200,'step':56,'interval':8
        'start','time_ms':2000,'run':'b','size':2
        'round','time_ms':2200,'step':64,'interval':8
        """);
    assertThat(Cli.here("report", directory.toString()).text())
        .startsWith("This is run 3 of the job. Earlier runs that failed or were killed: 2.")
        .doesNotContain("The run failed", "goodbye");
    assertThat(directory.resolve("report.html"))
        .content()
        .contains("<title>resumed from step 50", "<td>1<td><div")
        .containsSubsequence(
            "0.2&nbsp;s<td>Rank 1 was killed: its log stops at step 56",
            "0.4&nbsp;s<td>rank 1 died",
            "1.0&nbsp;s<td>The job resumed from step 50 in a new run, of size 2.",
            "1.2&nbsp;s<td>Rank 1 was killed: its log stops at step 64",
            "1.4&nbsp;s<td>rank 1 died",
            "2.0&nbsp;s<td>The job resumed from step 50 in a new run, of size 1.");
  }

  /** The logs of releases do not say that a run has resumed. */
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      value = {
        "end|'round','step':56,'interval':8|true",
        "end|'metric','name':'first','step':51|true",
        "end|'resume','step':0|true",
        "strategy|'round','step':8,'interval':8|true",
        "end|'round','step':8,'interval':8|false",
        "end|'round','step':33,'interval':32|false",
        "end|'metric','name':'first','step':1|false"
      })
  void aFreshStartAfterAGoodEndIsAnotherJob(String lastWord, String next, boolean sameJob)
      throws IOException {
    log(
        0,
        """
        'start','run':'a'
        'metric','name':'first','step':1,'value':1
        'round','step':8,'interval':8
        '%s'
        'start','run':'b'
        %s
        'end'
        """
            .formatted(lastWord, next));
    assertThat(Cli.here("report", directory.toString()).code()).isZero();
    String page = Files.readString(directory.resolve("report.html"));
    assertThat(page.contains("<h3>first</h3>")).isEqualTo(sameJob);
    assertThat(page.contains("which are left out: 1.")).isEqualTo(!sameJob);
  }

  @Test
  void aCommandRefusesAUri() {
    assertThat(Cli.here("report", "s3://bucket/logs").text()).contains("is a URI");
  }

  private void log(int rank, String events) throws IOException {
    Files.write(
        directory.resolve("rank-" + rank + ".jsonl"),
        events
            .lines()
            .map(line -> "{'format':1,'rank':%d,'event':%s}".formatted(rank, line))
            .map(line -> line.replace('\'', '"'))
            .toList());
  }
}

package io.flotilla.cli;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.io.Resources;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Reads run logs that release 74cb51b wrote. The figures are those of its own report. */
class ReleasedLogsTest {
  @TempDir Path directory;

  @Test
  void aRunWithManyOptionsReadsWhole() throws Exception {
    assertThat(report("options")).contains("21% communication", "interval 16");
    assertThat(directory.resolve("report.html"))
        .content()
        .contains(
            "2 workers over aeron",
            "<h3>loss</h3>",
            "<td>20.7%<td>12<td>0.1 MB",
            "<td>26.5%<td>12<td>0.1 MB")
        .doesNotContain("skipped");
  }

  @Test
  void aRunThatLostWorkersAndFailedReadsWhole() throws Exception {
    assertThat(report("lost-workers"))
        .contains(
            "The run failed. Rank 0 cannot go on",
            "ranks [1, 2] stop without a goodbye",
            "cost 0.4 s. First, rank 2 died",
            "rank 1 is the straggler");
    assertThat(directory.resolve("report.html"))
        .content()
        .contains("drift", "Generation 1 has ranks [0, 1]", "<td>25.9%<td>5", "<td>59.8%<td>2")
        .doesNotContain("skipped");
  }

  private String report(String run) throws Exception {
    Path logs = Path.of(Resources.getResource("log-format-1-second-release/" + run).toURI());
    try (Stream<Path> files = Files.list(logs)) {
      for (Path file : files.toList()) {
        Files.copy(file, directory.resolve(file.getFileName()));
      }
    }
    return Cli.here("report", directory.toString()).text();
  }
}

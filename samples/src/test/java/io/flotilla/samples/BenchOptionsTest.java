package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class BenchOptionsTest {
  @ParameterizedTest
  @CsvSource({
    "compare --per-flow 100, needs --link veth",
    "compare --lanes 0, --lanes is 0",
    "compare --cold, --cold needs one size",
    "compare --runners tensorflow, a link other than loopback",
    "allreduce --cold --floats 1 --gossip, no --gossip",
    "accuracy --intervals 5, must divide 16",
    "all --sections speed, --sections must be among",
    "all --page missing.md, at the top of a checkout"
  })
  void badInputIsRefused(String words, String reason) {
    Cli.Outcome outcome = Cli.here(("bench " + words).split(" "));
    assertThat(outcome.code()).isEqualTo(2);
    assertThat(outcome.text()).contains(reason);
  }

  @Test
  @Tag("slow")
  void allGoesOnAfterAFailureAndRedoesOnlyWhatItIsTold(@TempDir Path out) throws Exception {
    Path page = Files.copy(Path.of("../docs/benchmarks.md"), out.resolve("page.md"));
    String none = out.resolve("no-python").toString();
    String[] common = {
      "--quick", "--page=" + page, "--out=" + out, "--python=" + none, "--torch-python=" + none
    };
    try (Child all = Cli.start("bench all --sections fine-tuning,sparse", common)) {
      assertThat(all.exitCode()).as(all.output()).isEqualTo(1);
    }
    try (Child again = Cli.start("bench all --sections fine-tuning", common)) {
      assertThat(again.exitCode()).isEqualTo(1);
      assertThat(again.output()).contains("FAILED").doesNotContain("sparse");
    }
    assertThat(Files.readString(out.resolve("quick/page.md")))
        .contains("| LSTM | – | – | – |", "left out: 1.")
        .containsPattern("`updateSparsely` \\| \\d");
    assertThat(page).hasSameTextualContentAs(Path.of("../docs/benchmarks.md"));
  }
}

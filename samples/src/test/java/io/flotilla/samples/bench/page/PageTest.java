package io.flotilla.samples.bench.page;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import com.google.gson.JsonObject;
import io.flotilla.samples.bench.BenchCommand;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import javax.imageio.ImageIO;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import picocli.CommandLine;

class PageTest {
  private static final Run RUN = new Run("compare", true);
  private static final List<Section> SECTIONS = List.of(section("near"), section("far"));
  private static final String TEXT =
      """
      Before
      <!--plot--><!--/plot--> <!--origin--><!--/origin-->
      <!--near-->stale<!--/near-->
      Between
      <!--far-->stale<!--/far-->
      """;

  @TempDir Path directory;

  @Test
  void aRatioIsToTheBestPeerOfItsOwnTurnAndAFailedTurnIsLeftOut() throws IOException {
    Measured measured =
        new Measured(
            "one commit",
            List.of(
                turn(false, 10, 40, 5),
                turn(false, 30, 20, 40),
                turn(true, 1, 1, 1000),
                turn(false, 20, 30, 16)));
    measured.write(directory.resolve("near.json"));
    String page = written(TEXT, Map.of("near", Measured.read(directory.resolve("near.json"))));
    assertThat(page)
        .contains(
            "| near | 20 (10–30) | 30 (20–40) | 16 (5–40) | 0.8 (0.5–2) | – |",
            "Turns: 3.",
            "left out: 1.",
            "Measured at one commit.",
            "Before",
            "Between",
            "<!--far-->\n\nNot measured yet.")
        .doesNotContain("stale");
    assertThat(ImageIO.read(directory.resolve("plots/benchmarks.png").toFile())).isNotNull();
    assertThat(written(page, Map.of("near", measured))).isEqualTo(page);
  }

  @Test
  void sectionsFromDifferentCommitsAreNamed() throws IOException {
    assertThat(written(TEXT, Map.of("near", new Measured("one"), "far", new Measured("another"))))
        .contains("Measured at one: near.", "Measured at another: far.");
  }

  @Test
  void aPageThatLacksABlockIsRefused() {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> new Page(TEXT.replace("<!--/far-->", ""), SECTIONS))
        .withMessageContaining("<!--/far-->");
  }

  @Test
  void theManualHasEverySectionAndEveryCommandIsUnderstood() throws IOException {
    Path file = directory.resolve("page.md");
    new Page(Files.readString(Path.of("../docs/benchmarks.md")), Sections.ALL)
        .write(Map.of(), file);
    for (Section section : Sections.ALL) {
      List<List<String>> empty = section.table(new Measured("nowhere"));
      assertThat(empty).allMatch(row -> row.size() == empty.get(0).size());
      for (Run run : section.runs()) {
        String[] arguments = run.arguments("python", "torch", false).toArray(String[]::new);
        CommandLine bench =
            new CommandLine(BenchCommand.class).setCaseInsensitiveEnumValuesAllowed(true);
        assertThat(bench.parseArgs(arguments).subcommand().commandSpec().optionsMap())
            .containsKey("--results");
      }
    }
  }

  private String written(String text, Map<String, Measured> results) throws IOException {
    Path file = directory.resolve("page.md");
    new Page(text, SECTIONS).write(results, file);
    return Files.readString(file);
  }

  private static Section section(String name) {
    return new RoundsSection(
        name,
        List.of("gloo", "tensorflow"),
        List.of("aeron", "tcp"),
        List.of(new RoundsSection.Case(name, RUN)));
  }

  private static Measured.Outcome turn(boolean failed, double gloo, double peer, double ours) {
    return new Measured.Outcome(
        RUN.words(),
        1,
        1,
        failed,
        List.of(result("gloo", gloo), result("tensorflow", peer), result("sealed-aeron", ours)));
  }

  private static JsonObject result(String runner, double ms) {
    JsonObject result = new JsonObject();
    result.addProperty("runner", runner);
    result.addProperty("median_ms", ms);
    return result;
  }
}

package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Holds the command, and every example that must spell a version out, to the top pom. */
class VersionTest {
  private static final Path ROOT = Path.of("..");
  private static final String GRADLE = ".ci/consumer/build.gradle.kts";

  /** Matches a dependency, a file's name, an image's tag, or what {@code --version} prints. */
  private static final String FLOTILLA =
      "(?i)flotilla[a-z_-]*(?:[: -]|</artifactId>\\s*<version>)(\\d+\\.\\d+\\.\\d+(?:-SNAPSHOT)?)";

  private static final String TENSORFLOW =
      "tensorflow-core-native(?:[:-]|</artifactId>\\s*<version>)(\\d+\\.\\d+\\.\\d+)";

  @Test
  void theCommandPrintsIt() throws IOException {
    StringWriter out = new StringWriter();
    assertThat(Main.commandLine().setOut(new PrintWriter(out)).execute("--version")).isZero();
    assertThat(out.toString().strip()).isEqualTo("Flotilla " + property("revision"));
  }

  @Test
  void theChangelogBeginsWithIt() throws IOException {
    assertThat(find("(?m)^## (\\S+)", "CHANGELOG.md")).startsWith(property("revision"));
  }

  @Test
  void examplesNameIt() throws IOException {
    assertExamplesName(FLOTILLA, property("revision"));
  }

  @Test
  void examplesNameTheTensorFlowThatIsTested() throws IOException {
    assertExamplesName(TENSORFLOW, property("tensorflow.version"));
  }

  @Test
  void theManualShowsTheGradleLinesThatCiRuns() throws IOException {
    List<String> blocks = find("(?s)```kotlin\n(.*?)```", "docs/using.md");
    assertThat(blocks).hasSize(1);
    assertThat(blocks.get(0)).contains("mavenLocal", "flotilla-strategy", "tensorflow-core-native");
    assertThat(Files.readString(ROOT.resolve(GRADLE))).containsIgnoringWhitespaces(blocks.get(0));
  }

  private static void assertExamplesName(String pattern, String version) throws IOException {
    assertThat(find(pattern, "docs/using.md")).isNotEmpty();
    List<String> files = new ArrayList<>(List.of("README.md", GRADLE, ".ci/consumer/pom.xml"));
    for (String directory : List.of("docs", "samples/deploy")) {
      try (Stream<Path> listing = Files.list(ROOT.resolve(directory))) {
        listing
            .filter(Files::isRegularFile)
            .forEach(file -> files.add(directory + "/" + file.getFileName()));
      }
    }
    for (String file : files) {
      assertThat(find(pattern, file)).as(file).isSubsetOf(version);
    }
  }

  private static String property(String name) throws IOException {
    return find("<" + name + ">(.*)</", "pom.xml").get(0);
  }

  private static List<String> find(String pattern, String file) throws IOException {
    String text = Files.readString(ROOT.resolve(file));
    return Pattern.compile(pattern).matcher(text).results().map(match -> match.group(1)).toList();
  }
}

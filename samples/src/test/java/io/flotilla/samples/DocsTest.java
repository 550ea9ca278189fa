package io.flotilla.samples;

import static com.google.common.collect.MoreCollectors.onlyElement;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.testing.internal.Child;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import javax.tools.ToolProvider;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Checks the pages' links and Java. The tutorial's commands are run by {@code .ci/tutorial}. */
class DocsTest {
  private static final Path ROOT = Path.of("..");
  private static final Path README = ROOT.resolve("README.md");
  private static final Path TUTORIAL = ROOT.resolve("docs/tutorial.md");
  private static final Path EXAMPLES = Path.of("src/main/java/io/flotilla/samples/example");
  private static final String CLASS_PATH = System.getProperty("java.class.path");
  private static final Pattern LINK = Pattern.compile("]\\((?!http)([^)#]*)(?:#([^)]+))?\\)");
  private static final Pattern HEADING = Pattern.compile("(?m)^#+ (.+)$");
  private static final Pattern SNIPPET = Pattern.compile("(?s)```java\n(.*?)```");

  /** Puts a member into a class that has the fields which the pages' snippets use. */
  private static String framed(String member) {
    return """
    import io.flotilla.*; import io.flotilla.samples.data.*; import io.flotilla.transport.*; import java.io.*; import java.nio.file.*; import java.time.*; import java.util.*;
    import org.tensorflow.*; import org.tensorflow.op.*; import org.tensorflow.op.core.Placeholder; import org.tensorflow.op.core.Variable;
    import org.tensorflow.types.*; import org.tensorflow.framework.optimizers.*;
    abstract class Snippet {
      static final int BATCH = 50;
      Graph graph; Ops tf; Session session; Worker worker; LocalMomentum optimizer; Op train; Operand<TFloat32> loss; Signature signature; long steps; List<Op> updates;
      SavedModelBundle model; org.tensorflow.framework.data.Dataset dataset; TFloat32 x, y; Operand<TFloat32> accuracy, average;
      Trainer.Feeds<Operand<?>> trainingFeeds, heldOutFeeds;
      %s
    }
    """
        .formatted(member);
  }

  static List<Path> pages() throws IOException {
    try (Stream<Path> top = Files.list(ROOT);
        Stream<Path> docs = Files.list(ROOT.resolve("docs"))) {
      return Stream.concat(top, docs).filter(file -> file.toString().endsWith(".md")).toList();
    }
  }

  @ParameterizedTest
  @MethodSource("pages")
  void linksLeadToFilesAndHeadings(Path page) throws IOException {
    for (MatchResult link : LINK.matcher(Files.readString(page)).results().toList()) {
      Path target = link.group(1).isEmpty() ? page : page.resolveSibling(link.group(1));
      assertThat(target).as("a link in %s", page).exists();
      if (link.group(2) != null) {
        assertThat(anchors(target)).as("%s links to %s", page, target).contains(link.group(2));
      }
    }
  }

  @Test
  void theReadmeListsEveryPage() throws IOException {
    assertThat(Files.readString(README))
        .contains(
            pages().stream()
                .filter(page -> !page.equals(README))
                .map(page -> "](" + ROOT.relativize(page) + ") |")
                .toList());
  }

  @ParameterizedTest
  @MethodSource("pages")
  void snippetsCompile(Path page, @TempDir Path directory) throws IOException {
    for (String snippet : snippets(page)) {
      if (page.equals(TUTORIAL)) {
        assertThat(
                Files.readString(EXAMPLES.resolve("ResumableJob.java"))
                    + Files.readString(EXAMPLES.resolve("Serve.java")))
            .containsIgnoringWhitespaces(snippet);
      } else if (isProgram(snippet)) {
        compile(directory.resolve("Mean.java"), snippet);
      } else {
        String member =
            snippet.strip().startsWith("public ")
                ? snippet
                : "void run() throws Exception {\n" + snippet + "}";
        compile(directory.resolve("Snippet.java"), framed(member));
      }
    }
  }

  @Test
  @Tag("slow")
  void theReadmesProgramPrintsWhatTheReadmeSays(@TempDir Path directory) throws Exception {
    String program = snippets(README).stream().filter(DocsTest::isProgram).collect(onlyElement());
    compile(directory.resolve("Mean.java"), program);
    String output =
        Cli.run(
            "launch -n 4 --",
            Child.java(),
            "-XX:TieredStopAtLevel=1",
            "-Duser.language=en",
            "-cp",
            directory + File.pathSeparator + CLASS_PATH,
            "Mean");
    assertThat(Files.readString(README)).contains("`w = 1.50`");
    assertThat(output.lines())
        .contains("[0] w = 1.50", "[1] w = 1.50", "[2] w = 1.50", "[3] w = 1.50");
  }

  @Test
  void everySettingIsDocumented() throws IOException {
    assertThat(Files.readString(ROOT.resolve("docs/settings.md")))
        .contains(Stream.of(Setting.values()).map(Setting::variable).toList());
  }

  private static List<String> snippets(Path page) throws IOException {
    return SNIPPET.matcher(Files.readString(page)).results().map(match -> match.group(1)).toList();
  }

  private static boolean isProgram(String snippet) {
    return snippet.startsWith("import ");
  }

  /** Returns the names that GitHub gives to a page's headings. */
  private static List<String> anchors(Path page) throws IOException {
    return HEADING
        .matcher(Files.readString(page))
        .results()
        .map(heading -> heading.group(1).toLowerCase(Locale.ROOT))
        .map(title -> title.replaceAll("[^\\w -]", "").replace(' ', '-'))
        .toList();
  }

  private static void compile(Path file, String source) throws IOException {
    Files.writeString(file, source);
    ByteArrayOutputStream errors = new ByteArrayOutputStream();
    int code =
        ToolProvider.getSystemJavaCompiler()
            .run(null, null, errors, "-proc:none", "-cp", CLASS_PATH, file.toString());
    assertThat(code).as(errors.toString(UTF_8)).isZero();
  }
}

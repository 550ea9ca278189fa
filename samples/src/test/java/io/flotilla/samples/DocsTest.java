package io.flotilla.samples;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.internal.config.Setting;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import javax.tools.JavaCompiler;
import javax.tools.ToolProvider;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

class DocsTest {
  private static final Path ROOT = Path.of("..");
  private static final Pattern SNIPPET = Pattern.compile("(?s)```java\n(.*?)```");
  private static final String FRAME =
      """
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
      """;

  static List<Path> pages() throws IOException {
    try (Stream<Path> docs = Files.list(ROOT.resolve("docs"))) {
      return Stream.concat(
              Stream.of(ROOT.resolve("README.md")),
              docs.filter(file -> file.toString().endsWith(".md")))
          .toList();
    }
  }

  @ParameterizedTest
  @MethodSource("pages")
  void snippetsCompileAndLinksLeadSomewhere(Path page, @TempDir Path directory) throws IOException {
    String text = Files.readString(page);
    Pattern.compile("]\\((?!http)([^)#]+)")
        .matcher(text)
        .results()
        .forEach(link -> assertThat(page.resolveSibling(link.group(1))).exists());
    JavaCompiler javac = ToolProvider.getSystemJavaCompiler();
    for (String snippet : SNIPPET.matcher(text).results().map(match -> match.group(1)).toList()) {
      String member =
          snippet.strip().startsWith("public ")
              ? snippet
              : "void run() throws Exception {\n" + snippet + "}";
      Path source = Files.writeString(directory.resolve("Snippet.java"), FRAME.formatted(member));
      ByteArrayOutputStream errors = new ByteArrayOutputStream();
      int code =
          javac.run(
              null,
              null,
              errors,
              "-proc:none",
              "-cp",
              System.getProperty("java.class.path"),
              source.toString());
      assertThat(code).as(errors.toString(UTF_8)).isZero();
    }
  }

  @Test
  void theReadmeQuotesTheQuickstart() throws IOException {
    String source =
        Files.readString(Path.of("src/main/java/io/flotilla/samples/example/Quickstart.java"));
    String main =
        source.substring(source.indexOf("public static void main"), source.lastIndexOf('}'));
    assertThat(Files.readString(ROOT.resolve("README.md"))).containsIgnoringWhitespaces(main);
  }

  @Test
  void everySettingIsDocumented() throws IOException {
    assertThat(Files.readString(ROOT.resolve("docs/settings.md")))
        .contains(Stream.of(Setting.values()).map(Setting::variable).toList());
  }
}

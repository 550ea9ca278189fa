package io.flotilla;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import javax.tools.JavaCompiler;
import javax.tools.StandardJavaFileManager;
import javax.tools.ToolProvider;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Compiles every {@code <pre>} block of code in the Javadoc of the public packages. */
class JavadocExamplesTest {
  private static final List<Path> PACKAGES =
      Stream.of(
              "src/main/java/io/flotilla",
              "../transport/src/main/java/io/flotilla/transport",
              "../tf-ops/src/main/java/io/flotilla/ops")
          .map(Path::of)
          .toList();
  private static final Pattern EXAMPLE = Pattern.compile("(?s)<pre>\\{@code\n(.*?)}</pre>");
  private static final Pattern MARGIN = Pattern.compile("(?m)^ *\\* ?");
  private static final Pattern DECLARATION = Pattern.compile("(public|static) ");
  private static final Pattern PUBLIC_TYPE = Pattern.compile("(?m)^public ");

  /** The names that an example may use without declaring them. */
  private static final String SURROUNDINGS =
      """
      abstract class Surroundings {
        Graph graph; Ops tf; Session session; Worker worker; LocalMomentum optimizer; Op train;
        Operand<TFloat32> loss, accuracy; Signature signature; long steps; Checkpoints checkpoints;
        Variable<TFloat32> variable; TFloat32 x, y; org.tensorflow.framework.data.Dataset dataset;
        Trainer.Feeds<Operand<?>> trainingFeeds, heldOutFeeds;
      }
      record MyTransport(InetAddress bindAddress, List<Integer> ports, int depth) implements Transport {
        public String address() { return null; }
        public Outbox openOutbox(long link, String peer) { return null; }
        public Inbox openInbox(long link, String peer) { return null; }
        public void close() {}
      }
      """;

  private static final String IMPORTS =
      """
      import io.flotilla.*; import io.flotilla.ops.*; import io.flotilla.transport.*;
      import java.io.*; import java.net.*; import java.nio.*; import java.nio.file.*; import java.time.*;
      import java.util.*; import java.util.concurrent.*;
      import org.tensorflow.*; import org.tensorflow.framework.optimizers.*;
      import org.tensorflow.exceptions.*; import org.tensorflow.op.*; import org.tensorflow.types.*;
      import org.tensorflow.op.core.Placeholder; import org.tensorflow.op.core.Variable;
      """;

  @Test
  void everyPublicTypeOfTheStrategyHasAnExample() throws IOException {
    List<Path> types = new ArrayList<>();
    for (Path source : sourcesIn(PACKAGES.get(0))) {
      if (PUBLIC_TYPE.matcher(Files.readString(source)).find()) {
        types.add(source);
      }
    }
    assertThat(types).isNotEmpty().allSatisfy(type -> assertThat(examplesIn(type)).isNotEmpty());
  }

  @Test
  void everyExampleCompiles(@TempDir Path directory) throws IOException {
    List<Path> files = new ArrayList<>();
    files.add(Files.writeString(directory.resolve("Surroundings.java"), IMPORTS + SURROUNDINGS));
    for (Path folder : PACKAGES) {
      for (Path source : sourcesIn(folder)) {
        String name =
            ("In_" + folder.getFileName() + "_" + source.getFileName()).replaceAll("\\W", "_");
        String members =
            examplesIn(source).stream().map(JavadocExamplesTest::asMember).collect(joining("\n"));
        files.add(
            Files.writeString(
                directory.resolve(name + ".java"),
                IMPORTS
                    + "abstract class %s extends Surroundings {\n%s}".formatted(name, members)));
      }
    }
    JavaCompiler javac = ToolProvider.getSystemJavaCompiler();
    StringWriter errors = new StringWriter();
    List<String> options = List.of("-proc:none", "-cp", System.getProperty("java.class.path"));
    try (StandardJavaFileManager manager = javac.getStandardFileManager(null, null, null)) {
      boolean compiled =
          javac
              .getTask(
                  errors, manager, null, options, null, manager.getJavaFileObjectsFromPaths(files))
              .call();
      assertThat(compiled).as("%s", errors).isTrue();
    }
  }

  /** An example is either a declaration, which starts with a modifier, or statements. */
  private static String asMember(String example) {
    return DECLARATION.matcher(example).lookingAt()
        ? example
        : "{ Worker.Body<Exception> example = anyWorker -> {\n" + example + "}; }";
  }

  private static List<String> examplesIn(Path source) throws IOException {
    return EXAMPLE
        .matcher(Files.readString(source))
        .results()
        .map(example -> MARGIN.matcher(example.group(1)).replaceAll(""))
        .toList();
  }

  private static List<Path> sourcesIn(Path folder) throws IOException {
    try (Stream<Path> files = Files.list(folder)) {
      return files.filter(file -> file.toString().endsWith(".java")).toList();
    }
  }
}

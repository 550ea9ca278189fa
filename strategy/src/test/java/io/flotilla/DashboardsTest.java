package io.flotilla;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.File;
import java.io.InputStream;
import java.net.Proxy;
import java.net.URI;
import java.net.URLConnection;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A job that is killed and resumed, as TensorBoard and Prometheus's exporter see it. */
@Tag("python")
class DashboardsTest {
  @TempDir Path directory;

  @Test
  void theExporterHasTheTotalsAndTensorBoardOneCurveThroughAKill() throws Exception {
    String address = Together.freeAddress();
    Path config = Files.writeString(directory.resolve("exporter.yaml"), "{}");
    try (Child job =
        new Child(
            Child.java(Program.class, directory.toString()),
            Map.of("JAVA_TOOL_OPTIONS", "-javaagent:" + agent() + "=" + address + ":" + config))) {
      job.awaitOutput("rank 0 waits");
      job.awaitOutput("rank 1 waits");
      assertThat(scrape(address).lines())
          .contains(
              "io_flotilla_Worker_Rounds{job_id=\"default\",rank=\"1\"} 2.0",
              "io_flotilla_Worker_LastRoundStep{job_id=\"default\",rank=\"0\"} 8.0",
              "io_flotilla_Worker_Workers{job_id=\"default\",rank=\"0\"} 2.0");
      assertCurves(9, "4=2 8=2");
    }
    // Steps 6 to 9 are lost, and are taken again.
    Jobs.run(2, builder -> builder.logDir(directory), bench -> job(bench, directory).resume(12));
    assertCurves(12, "4=2 8=2 12=2");
  }

  static final class Program {
    public static void main(String[] arguments) {
      Path directory = Path.of(arguments[0]);
      Jobs.run(
          2,
          builder -> builder.logDir(directory),
          bench -> {
            job(bench, directory).resume(9);
            System.out.println("rank " + bench.rank + " waits");
            return System.in.read();
          });
    }

    private Program() {}
  }

  private static SavingJob job(Jobs.Bench bench, Path directory) {
    return new SavingJob(bench, directory.resolve("checkpoints"), 1);
  }

  private void assertCurves(int lastStep, String workers) throws Exception {
    String steps =
        IntStream.rangeClosed(1, lastStep).mapToObj(i -> i + "=" + i).collect(joining(" "));
    try (Child readers = PythonPeers.start("read_scalars.py", directory + "/tensorboard")) {
      List<String> curves = readers.succeeds().lines().toList();
      for (String reader : List.of("python", "rust")) {
        assertThat(curves)
            .contains(reader + " rank-0 step " + steps, reader + " rank-1 step " + steps)
            .contains(reader + " rank-0 round/workers " + workers);
      }
    }
  }

  private static String agent() {
    return Splitter.on(File.pathSeparator)
        .splitToStream(System.getProperty("java.class.path"))
        .filter(jar -> jar.contains("jmx_prometheus_javaagent"))
        .findFirst()
        .orElseThrow(() -> new AssertionError("The Maven profile python-peers is not active"));
  }

  private static String scrape(String address) throws Exception {
    URLConnection connection =
        URI.create("http://" + address + "/metrics").toURL().openConnection(Proxy.NO_PROXY);
    connection.setReadTimeout(60_000);
    try (InputStream page = connection.getInputStream()) {
      return new String(page.readAllBytes(), UTF_8);
    }
  }
}

package io.flotilla.samples.spark;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Submits the built jar to a cluster of two executor JVMs, with Spark's jars ahead of it. */
class SparkRegressionIT {
  private static final Pattern FIT =
      Pattern.compile("Fit\\[weights=\\[(\\S+), (\\S+)], process=(\\d+), firstStep=(\\d+)]");
  private static final String JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC";

  @TempDir Path checkpoints;

  @ParameterizedTest
  @CsvSource({"3.5,2.12", "4.1,2.13"})
  void executorsLearnFromEachOthersPartitionsAndResumeWhenOneIsKilled(String spark, String scala)
      throws Exception {
    try (Child driver = submit(Path.of("home-" + spark, "target").toAbsolutePath(), scala)) {
      Together.await("a checkpoint", () -> hasCheckpoint() || !driver.process().isAlive());
      assertThat(driver.process().isAlive()).as(driver.output()).isTrue();
      ProcessHandle executor =
          driver.process().children().filter(SparkRegressionIT::isJava).findFirst().orElseThrow();
      executor.destroyForcibly();

      String output = driver.succeeds();
      List<MatchResult> fits = FIT.matcher(output).results().toList();
      assertThat(fits)
          .as(output)
          .extracting(fit -> Long.valueOf(fit.group(3)))
          .hasSize(2)
          .doesNotHaveDuplicates()
          .doesNotContain(driver.process().pid(), executor.pid());
      assertThat(fits).allMatch(fit -> Long.parseLong(fit.group(4)) > 0, "has resumed");
      assertThat(weights(fits.get(0)))
          .containsExactly(weights(fits.get(1)))
          .containsExactly(new float[] {3, -2}, within(0.01f));
    }
  }

  private Child submit(Path home, String scala) throws IOException {
    List<String> command = new ArrayList<>(List.of(Child.java()));
    command.addAll(List.of(JVM.split(" ", -1)));
    // What the script spark-submit would pass.
    Stream.of("sun.nio.ch", "java.nio", "java.lang.invoke")
        .forEach(name -> command.add("--add-opens=java.base/" + name + "=ALL-UNNAMED"));
    try (Stream<Path> natives = Files.list(Path.of("target", "native").toAbsolutePath())) {
      command.addAll(
          List.of(
              "-cp",
              home.resolve("jars") + "/*",
              "org.apache.spark.deploy.SparkSubmit",
              "--master=local-cluster[2,1,1024]",
              "--conf=spark.ui.enabled=false",
              "--conf=spark.log.level=WARN",
              "--conf=spark.scheduler.minRegisteredResourcesRatio=1",
              "--conf=spark.cores.max=2",
              "--conf=spark.executor.extraJavaOptions=" + JVM,
              "--jars=local:" + natives.findFirst().orElseThrow(),
              "--class=" + SparkRegression.class.getName(),
              "local:" + Path.of("target", "job.jar").toAbsolutePath(),
              checkpoints.toString()));
    }
    // Spark looks for its jars in a home only if that has this file.
    Files.writeString(home.resolve("RELEASE"), "");
    return new Child(
        command,
        Map.of(
            "SPARK_HOME",
            home.toString(),
            "SPARK_SCALA_VERSION",
            scala,
            "SPARK_LOCAL_IP",
            "127.0.0.1",
            "SPARK_LOCAL_HOSTNAME",
            "localhost"));
  }

  private boolean hasCheckpoint() throws IOException {
    return Checkpoint.list(checkpoints).stream()
        .anyMatch(each -> each.fault() == null && each.receipts().size() == 2);
  }

  private static boolean isJava(ProcessHandle process) {
    return process.info().command().orElse("").endsWith("java");
  }

  private static float[] weights(MatchResult fit) {
    return new float[] {Float.parseFloat(fit.group(1)), Float.parseFloat(fit.group(2))};
  }
}

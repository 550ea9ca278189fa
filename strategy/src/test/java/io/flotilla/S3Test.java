package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import io.flotilla.internal.storage.Storage;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A job on moto's S3 server, through AWS's provider. Only its processes ever load that client. */
@Tag("python")
class S3Test {
  private static final String SECOND_CHUNK = "step-000000010.*/rank-1.data.*partNumber=2";
  private static final String OTHER_PART = "step-000000010.*/rank-0.json";
  private static final String EXPORT = "model/variables/variables.index";

  @TempDir Path local;

  @Test
  void aJobThatIsKilledInMidUploadResumesBitForBitAndExports() throws Exception {
    Path temporary = Files.createDirectory(local.resolve("tmp"));
    try (Child server = PythonPeers.start("s3_server.py", SECOND_CHUNK, EXPORT)) {
      List<List<Float>> straight =
          Jobs.run(2, bench -> new SavingJob(bench, local.resolve("straight"), 1).train(17));
      server.awaitOutput("is open");
      String port = server.output().replaceFirst("(?s).*port (\\d+) is open.*", "$1");

      // An upload under way is in no listing. Only rank 0's part shows that a checkpoint was begun.
      assertThat(
              killWhen(server, start(port, temporary), stalled(SECOND_CHUNK), stored(OTHER_PART)))
          .contains("restored 0");
      assertThat(stagedParts(temporary)).isNotEmpty();
      assertThat(killWhen(server, start(port, temporary), stalled(EXPORT)))
          .contains("restored 5", "Skipping the checkpoint", "step-000000010")
          .contains("rank 0 has " + straight.get(0), "rank 1 has " + straight.get(1));
      try (Child job = start(port, temporary)) {
        assertThat(job.succeeds())
            .contains("restored 15", "the model has [variables]", "the checkpoints are [15]")
            .contains("rank 0 has " + straight.get(0), "rank 1 has " + straight.get(1))
            .doesNotContainPattern("WARN .*checkpoint");
      }
      assertThat(stagedParts(temporary)).isEmpty();
    }
  }

  static final class Program {
    public static void main(String[] arguments) throws IOException {
      Path run = Path.of(URI.create(arguments[0] + "/bucket/run"));
      Path root = run.resolve("checkpoints");
      Path model = run.resolve("model");
      System.out.println("the model has " + Storage.list(model).keySet());
      List<List<Float>> exported =
          Jobs.run(
              2,
              bench -> {
                SavingJob job = large(bench, root);
                System.out.println("restored " + job.restore());
                System.out.println("rank " + bench.rank + " has " + job.train(17));
                return job.export(model);
              });
      assertThat(SavingJob.weightsIn(model)).isEqualTo(exported.get(0));
      System.out.println("the checkpoints are " + SavingJob.stepsIn(root));
      Jobs.alone(bench -> {
        SavingJob job = large(bench, root);
        assertThat(job.restore()).isEqualTo(15);
        Path nowhere = Path.of(URI.create(arguments[0] + "/no-such-bucket/run"));
        return assertThatIOException()
            .isThrownBy(() -> new Checkpoints(job.optimizer, nowhere).restore(bench.session()))
            .withMessageContaining("no-such-bucket");
      });
    }

    /** The client uploads a file of more than 8 MB in chunks. */
    private static SavingJob large(Jobs.Bench bench, Path root) {
      bench.variable("ballast", new float[2_500_000]);
      return new SavingJob(bench, root, 1);
    }

    private Program() {}
  }

  /** The client is given all that it would otherwise look for, in files or on the network. */
  private static Child start(String port, Path temporary) throws IOException {
    String none = temporary.resolve("none").toString();
    return new Child(
        Child.java(Program.class, "s3x://127.0.0.1:" + port),
        Map.of(
            "AWS_ACCESS_KEY_ID", "fake",
            "AWS_SECRET_ACCESS_KEY", "fake",
            "AWS_REGION", "us-east-1",
            "AWS_EC2_METADATA_DISABLED", "true",
            "AWS_CONFIG_FILE", none,
            "AWS_SHARED_CREDENTIALS_FILE", none,
            "NO_PROXY", "127.0.0.1",
            "S3_SPI_ENDPOINT_PROTOCOL", "http",
            "S3_SPI_FORCE_PATH_STYLE", "true",
            "JAVA_TOOL_OPTIONS", "-Djava.io.tmpdir=" + temporary));
  }

  private static Pattern stalled(String upload) {
    return Pattern.compile("stalled " + Pattern.quote(upload));
  }

  private static Pattern stored(String upload) {
    return Pattern.compile("stored .*" + upload);
  }

  /** Kills a job once the server has printed some lines, and returns what the job had printed. */
  private static String killWhen(Child server, Child job, Pattern... lines) throws Exception {
    try (job) {
      for (Pattern line : lines) {
        Together.await(
            line.pattern(), () -> !job.process().isAlive() || line.matcher(server.output()).find());
      }
      assertThat(job.process().isAlive()).as(job.output()).isTrue();
      return job.output();
    }
  }

  private static List<Path> stagedParts(Path temporary) throws IOException {
    try (Stream<Path> files = Files.walk(temporary)) {
      return files.filter(file -> file.toString().matches(".*flotilla-worker.*data.*")).toList();
    }
  }
}

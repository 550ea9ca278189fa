package io.flotilla.cli;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.common.io.Resources;
import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.zip.ZipEntry;
import java.util.zip.ZipFile;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Runs a copy of the built jar, with nothing beside it. */
class JarIT {
  @TempDir Path directory;
  private Path jar;

  @BeforeEach
  void copy() throws IOException {
    jar = Files.copy(Path.of("target/flotilla-cli.jar"), directory.resolve("a copy.jar"));
  }

  @Test
  void isSmallAndHasNoNativeTensorFlow() throws IOException {
    assertThat(Files.size(jar)).isLessThan(15_000_000);
    try (ZipFile zip = new ZipFile(jar.toFile())) {
      assertThat(zip.stream().map(ZipEntry::getName))
          .noneMatch(name -> name.matches(".*(c_api|tensorflow.*\\.(so|dylib|dll)).*"));
    }
  }

  @Test
  void plansAndReports() throws Exception {
    assertThat(run("plan --topology torus --workers 9 --model-mb 3.4 --step-ms 50"))
        .contains("spectral gap", "gossip one-peer");
    Files.write(
        directory.resolve("rank-0.jsonl"),
        Resources.toByteArray(Resources.getResource("log-format-1/rank-0.jsonl")));
    assertThat(run("report", directory.toString())).contains("communication", "report.html");
  }

  @Test
  void launchesDoctorsThatCheckTheNetworkWithoutTensorFlow() throws Exception {
    assertThat(run("launch -n 2 --", Child.java(), "-jar", jar.toString(), "doctor"))
        .contains("TensorFlow is not on the class path", "UDP to rank 1", "Averaging 4 MB")
        .doesNotContain("FAIL", "SLF4J");
  }

  private String run(String words, String... more) throws Exception {
    List<String> command = new ArrayList<>(List.of(Child.java(), "-jar", jar.toString()));
    command.addAll(Splitter.on(' ').splitToList(words));
    command.addAll(List.of(more));
    return Child.run(command.toArray(String[]::new));
  }
}

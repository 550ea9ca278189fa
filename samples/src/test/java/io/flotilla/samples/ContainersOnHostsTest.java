package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.samples.bench.Hosts;
import io.flotilla.transport.testing.internal.Child;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The file systems that containers have. */
class ContainersOnHostsTest extends OnHosts {
  @ParameterizedTest
  @CsvSource({"ro,false", "size=1g,true"})
  void dockersSharedMemoryIsAvoidedUnlessTheRootIsReadOnly(String temporary, boolean avoided)
      throws Exception {
    List<String> command = contained("size=64m,noexec", temporary, Rounds.command(100_000, 2));
    assertThat(agree(start(hosts(2, 1500), 2, SEALED, command)))
        .allMatch(output -> output.contains("so buffers go to") == avoided);
  }

  /** The first has no room for a driver, and the second none for a link. */
  @ParameterizedTest
  @ValueSource(strings = {"size=8m", "size=36m"})
  void aFullDiskIsOneError(String size) throws Exception {
    List<String> bench = Cli.command("bench allreduce --transport aeron-udp");
    Map<String, String> environment =
        Map.of(
            "JAVA_TOOL_OPTIONS",
            "-Djava.io.tmpdir=" + directory,
            "FLOTILLA_TRANSPORT_OPTIONS",
            "term-length=16m");
    Child full = keep(new Child(contained(size, size, bench), environment));
    assertThat(full.exitCode()).as(full.output()).isEqualTo(1);
    assertThat(full.output())
        .containsIgnoringCase("space")
        .doesNotContain("SIGBUS", "\tat ", "Exception");
    assertThat(full.output().lines()).hasSizeLessThan(10);
  }

  @Test
  void doctorFailsWithTheRemediesWhereNothingCanBeRunOrMapped() throws Exception {
    Child doctor =
        keep(
            new Child(
                contained("size=1m", "size=8m,noexec", doctor()),
                Map.of("XDG_CACHE_HOME", directory.toString())));
    assertThat(doctor.exitCode()).isEqualTo(1);
    assertThat(doctor.output())
        .containsPattern("FAIL +JNA.*-Djna.tmpdir=")
        .containsPattern("FAIL .*no space for buffers.*--shm-size");
  }

  @Test
  void sharedMemoryWorksWhereAMappedFileCannotBeDeletedOrRenamed() throws Exception {
    Path shared = Files.createDirectory(directory.resolve("shared"));
    Map<String, String> settings =
        with(
            "LD_PRELOAD",
            shim("keep-mapped-files.c", "-Wall"),
            "FLOTILLA_RENDEZVOUS",
            "127.0.0.1:29400",
            "FLOTILLA_TRANSPORT_OPTIONS",
            "shm-dir=" + shared);
    Hosts hosts = hosts(1, 1500);
    List<String> rounds = Rounds.command(1000, 2);
    assertThat(
            agree(
                List.of(
                    worker(hosts, 0, 0, 2, settings, rounds),
                    worker(hosts, 0, 1, 2, settings, rounds))))
        .allMatch(output -> output.contains("shared memory") && output.contains("refused: "));
    assertThat(shared).isEmptyDirectory();
  }

  /** Returns a JVM's command, with these options for its shared memory and temporary directory. */
  private List<String> contained(String shared, String temporary, List<String> java) {
    return inMounts(
        "mount -t tmpfs -o %s none /dev/shm && mount -t tmpfs -o %s none %s"
            .formatted(shared, temporary, directory),
        withOptions(java, "-Djava.io.tmpdir=" + directory));
  }
}

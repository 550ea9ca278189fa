package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.gson.JsonParser;
import io.flotilla.samples.example.Quickstart;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.File;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

class LaunchTest {
  @Test
  void theQuickstartEndsWithOneModelOnEveryWorker() throws Exception {
    String output = Cli.run("launch -n 2 --", Child.java(Quickstart.class).toArray(String[]::new));
    assertSameLoss(output, 2);
    assertThat(output).contains("[0] test loss", "[1] test loss");
  }

  @Test
  void workersGetTheirPlaceAGpuAndASecretThatIsNotShown() throws Exception {
    assertThat(
            Cli.run(
                    "launch -n 2 --gpus 4,7 -- sh -c",
                    "echo $FLOTILLA_RANK/$FLOTILLA_SIZE gpu $CUDA_VISIBLE_DEVICES secret"
                        + " ${#FLOTILLA_SECRET} threads $TF_NUM_INTRAOP_THREADS")
                .lines())
        .containsExactlyInAnyOrderElementsOf(
            Stream.of("[0] 0/2 gpu 4", "[1] 1/2 gpu 7")
                .map(
                    line ->
                        line
                            + " secret 32 threads "
                            + Math.max(1, Runtime.getRuntime().availableProcessors() / 2))
                .toList());
  }

  @Test
  void theFirstFailureGivesTheExitCodeAndEndsTheRest() throws Exception {
    try (Child launch =
        Cli.start(
            "launch -n 2 -- sh -c",
            "if [ $FLOTILLA_RANK = 1 ]; then sleep 1; exit 7; fi; trap '' TERM; sleep 100 & echo"
                + " pid $!; wait")) {
      assertThat(launch.exitCode()).isEqualTo(7);
      assertGone(Long.parseLong(launch.output().replaceFirst("(?s).*pid (\\d+).*", "$1")));
    }
  }

  @Test
  void aSignalLeavesNoProcessAndNoSharedMemory() throws Exception {
    try (Child launch =
        Cli.start(
            "bench allreduce --workers 2 --floats"
                + " 1024,1024,1024,1024,1024,1024,1024,1024,1024,1024")) {
      launch.awaitOutput("median");
      List<Long> workers = launch.process().children().map(ProcessHandle::pid).toList();
      assertThat(directoriesOf(workers)).hasSize(2);
      launch.signal("TERM");
      assertThat(launch.exitCode()).isNotZero();
      for (long worker : workers) {
        assertGone(worker);
      }
      assertThat(directoriesOf(workers)).isEmpty();
    }
  }

  @Test
  void benchPrintsAJsonObjectForEachSize() throws Exception {
    assertThat(
            Cli.run(
                    "bench allreduce --workers 3 --floats 0,30000 --iterations 5 --transport tcp"
                        + " --json")
                .lines()
                .map(line -> JsonParser.parseString(line).getAsJsonObject()))
        .allMatch(line -> line.get("median_ms").getAsDouble() > 0)
        .extracting(line -> line.get("floats") + " " + line.get("bytes_sent"))
        .containsExactly("0 0", "30000 160000");
  }

  @Test
  @Tag("launchers")
  void mpirunStartsAJob() throws Exception {
    String output =
        under("mpirun --allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo -n 3");
    assertSameLoss(output, 3);
    assertThat(output).contains("rank 2 of 3 (from Open MPI)");
  }

  @Test
  @Tag("launchers")
  void torchrunStartsAJob() throws Exception {
    // Debian's torchrun fails on its own default redirects under Python 3.11.
    String output =
        under(
            "/usr/bin/python3 -m torch.distributed.run --no_python --redirects 1 --tee 1"
                + " --nproc_per_node 2 --master_addr 127.0.0.1 --master_port "
                + Sockets.freePort());
    assertSameLoss(output, 2);
    assertThat(output).contains("rank 1 of 2 (from torchrun)");
  }

  private static String under(String launcher) throws Exception {
    return Child.run(
        Stream.concat(
                Splitter.on(' ').splitToStream(launcher), Child.java(Quickstart.class).stream())
            .toArray(String[]::new));
  }

  private static void assertSameLoss(String output, int workers) {
    List<Double> losses =
        Pattern.compile("test loss (\\d\\.\\d+)")
            .matcher(output)
            .results()
            .map(match -> Double.valueOf(match.group(1)))
            .toList();
    assertThat(losses)
        .as(output)
        .hasSize(workers)
        .containsOnly(losses.get(0))
        .allMatch(loss -> loss < 0.6);
  }

  /**
   * An orphan stays a zombie until the system's first process reaps it, which a container's may
   * never do.
   */
  private static void assertGone(long pid) throws Exception {
    Together.await(
        "the end of process " + pid,
        () -> ProcessHandle.of(pid).flatMap(process -> process.info().command()).isEmpty());
  }

  private static List<String> directoriesOf(List<Long> pids) {
    return Stream.of("/dev/shm", System.getProperty("java.io.tmpdir"))
        .flatMap(root -> Stream.ofNullable(new File(root).list()).flatMap(Stream::of))
        .filter(
            name -> pids.stream().anyMatch(pid -> name.startsWith("flotilla-worker-" + pid + "-")))
        .toList();
  }
}

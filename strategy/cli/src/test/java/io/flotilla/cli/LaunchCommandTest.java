package io.flotilla.cli;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LaunchCommandTest {

  @Test
  void workersGetTheirPlaceAGpuAndASecretThatIsNotShown() throws Exception {
    try (Child launch =
        Cli.start(
            "launch -n 2 --gpus 4,7 -- sh -c",
            "echo $FLOTILLA_RANK/$FLOTILLA_SIZE gpu $CUDA_VISIBLE_DEVICES secret"
                + " ${#FLOTILLA_SECRET} threads $TF_NUM_INTRAOP_THREADS")) {
      assertThat(launch.succeeds().lines())
          .containsExactlyInAnyOrderElementsOf(
              Stream.of("[0] 0/2 gpu 4", "[1] 1/2 gpu 7")
                  .map(line ->
                      line
                          + " secret 32 threads "
                          + Math.max(1, Runtime.getRuntime().availableProcessors() / 2))
                  .toList());
    }
  }

  @Test
  @Tag("slow")
  void theFirstFailureGivesTheExitCodeAndEndsTheRest(@TempDir Path directory) throws Exception {
    Path pid = directory.resolve("pid");
    try (Child launch =
        Cli.start(
            "launch -n 2 -- sh -c",
            "if [ $FLOTILLA_RANK = 1 ]; then until [ -s \"$0\" ]; do sleep 0.1; done; exit 7; fi;"
                + " trap '' TERM; sleep 100 & echo $! >\"$0\"; wait",
            pid.toString())) {
      assertThat(launch.exitCode()).isEqualTo(7);
      Child.awaitEnd(Long.parseLong(Files.readString(pid).strip()));
    }
  }

  @Test
  @Tag("slow")
  void aSignalIsPassedOnAndTheWorkersGetTimeToSave() throws Exception {
    try (Child launch =
        Cli.start(
            "launch -n 1 -- sh -c",
            "trap 'sleep 5; echo saved; exit 0' TERM; echo ready; while :; do sleep 0.1; done")) {
      launch.awaitOutput("ready");
      launch.signal("TERM");
      assertThat(launch.exitCode()).isEqualTo(143);
      assertThat(launch.output()).contains("[0] saved");
    }
  }

  @Test
  void moreWorkersThanAJobMayHaveAreRefusedBeforeAnyStarts() {
    Cli.Outcome outcome = Cli.here("launch", "-n", "513", "--", "true");
    assertThat(outcome.code()).isNotZero();
    assertThat(outcome.text()).contains("the number of workers is 513, but must be from 1 to 512");
  }

  @Test
  void theLaunchersPortIsNoneThatTheKernelWouldDealOut() throws IOException {
    assertThat(Sockets.freePort()).isBetween(1024, 32_767);
  }
}

package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.gson.JsonParser;
import io.flotilla.samples.example.FineTune;
import io.flotilla.samples.example.Quickstart;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.testing.internal.Child;
import java.io.File;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;

class LaunchTest {
  @Test
  void theQuickstartEndsWithOneModelOnEveryWorker() throws Exception {
    String output = Cli.run("launch -n 2 --", Child.java(Quickstart.class).toArray(String[]::new));
    assertSameLoss(output, 2);
    assertThat(output).contains("[0] test loss", "[1] test loss");
  }

  @Test
  @Tag("slow")
  void aSavedModelIsFineTunedIntoACopy(@TempDir Path directory) throws Exception {
    Path original = directory.resolve("original");
    Path copy = directory.resolve("copy");
    try (Graph graph = new Graph();
        Session session = new Session(graph)) {
      Ops tf = Ops.create(graph);
      Operand<TFloat32> x = tf.placeholder(TFloat32.class, Placeholder.shape(Shape.of(-1, 784)));
      Operand<TFloat32> w = tf.variable(tf.withInitScope().constant(new float[784][10]));
      SavedModelBundle.exporter(original.toString())
          .withSession(session)
          .withSignature(
              Signature.builder().input("x", x).output("y", tf.linalg.matMul(x, w)).build())
          .export();
    }
    String output =
        Cli.run(
            "launch -n 2 --",
            Child.java(FineTune.class, "" + original, "" + copy).toArray(String[]::new));
    assertThat(output).containsPattern("Epoch 2:.* val_loss 0\\.[4-8]");
    assertThat(copy.resolve("variables/variables.index")).exists();
  }

  @Test
  @Tag("slow")
  void aSignalLeavesNoProcessAndNoSharedMemory() throws Exception {
    // Each size is warmed up for a while, so the job cannot end before the signal does it.
    String sizes = String.join(",", Collections.nCopies(1000, "1024"));
    try (Child launch = Cli.start("bench allreduce --workers 2 --floats", sizes)) {
      launch.awaitOutput("median");
      List<Long> workers = launch.process().children().map(ProcessHandle::pid).toList();
      assertThat(directoriesOf(workers)).hasSize(2);
      launch.signal("TERM");
      assertThat(launch.exitCode()).isNotZero();
      for (long worker : workers) {
        Child.awaitEnd(worker);
      }
      assertThat(directoriesOf(workers)).isEmpty();
    }
  }

  @Test
  @Tag("slow")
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

  private static List<String> directoriesOf(List<Long> pids) {
    return Stream.of("/dev/shm", System.getProperty("java.io.tmpdir"))
        .flatMap(root -> Stream.ofNullable(new File(root).list()).flatMap(Stream::of))
        .filter(
            name -> pids.stream().anyMatch(pid -> name.startsWith("flotilla-worker-" + pid + "-")))
        .toList();
  }
}

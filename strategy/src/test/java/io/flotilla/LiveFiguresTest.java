package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.FileSystem;
import java.nio.file.FileSystems;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import javax.management.MBeanServer;
import javax.management.ObjectName;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.Event;
import org.tensorflow.types.TString;

/** The TensorBoard files, as TensorFlow's reader of records sees them, and the JMX bean. */
class LiveFiguresTest {
  private static final MBeanServer BEANS = ManagementFactory.getPlatformMBeanServer();

  @TempDir Path directory;

  @Test
  void figuresCanBeReadWhileTheWorkersRun() throws Exception {
    ObjectName all = new ObjectName("io.flotilla:job_id=a_b,*");
    Jobs.run(
        2,
        builder -> builder.logDir(directory).jobId("a,b"),
        bench -> {
          LocalMomentum optimizer =
              bench.optimizer(Strategy.periodic(1)).learningRate(0.5f).build();
          bench.steps(optimizer.minimize(bench.pull(bench.variable("x", 0))), 1);
          bench.worker.logMetric("größe", 1, bench.rank);
          assertThat(events(bench.rank))
              .contains("1 round/drift 0.25", "1 round/workers 2.0", "1 round/bytes_sent 8.0")
              .endsWith("1 größe " + (float) bench.rank);
          ObjectName own = new ObjectName("io.flotilla:type=Worker,job_id=a_b,rank=" + bench.rank);
          Snapshot totals = bench.worker.snapshot();
          assertThat(BEANS.getAttribute(own, "Rounds")).isEqualTo(1L);
          assertThat(BEANS.getAttribute(own, "Workers")).isEqualTo(2);
          assertThat(BEANS.getAttribute(own, "BytesSent")).isEqualTo(totals.bytesSent());
          assertThat(BEANS.getAttribute(own, "CommunicationSeconds"))
              .isEqualTo(totals.communicationTime().toNanos() / 1e9);
          optimizer.synchronize(bench.session());
          return 0;
        });
    assertThat(BEANS.queryNames(all, null)).isEmpty();
  }

  @Test
  void twoJobsWithOneIdEachHaveABean() throws Exception {
    ObjectName all = new ObjectName("io.flotilla:job_id=twin,*");
    try (Worker first = Worker.builder().jobId("twin").join();
        Worker second = Worker.builder().jobId("twin").join()) {
      assertThat(BEANS.queryNames(all, null)).hasSize(first.size() + second.size());
    }
    assertThat(BEANS.queryNames(all, null)).isEmpty();
  }

  @Test
  void onlyAResumeThatTrainsOnErasesTheLostSteps() throws IOException {
    for (int until : new int[] {3, 2, 4}) {
      Jobs.run(
          1,
          builder -> builder.logDir(directory),
          bench -> {
            LocalMomentum optimizer = bench.optimizer(Strategy.periodic(2)).build();
            Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
            Checkpoints checkpoints = new Checkpoints(optimizer, directory.resolve("saves"));
            long first = checkpoints.restore(bench.session()).orElse(0);
            bench.worker.logMetric("rate", 0, until);
            for (long step = first + 1; step <= until; step++) {
              bench.steps(train, 1);
              bench.worker.logMetric("loss", step, until);
              if (step == 2) {
                checkpoints.save(bench.session(), 1);
              }
            }
            checkpoints.restoreBest(bench.session());
            bench.worker.logMetric("best", until, until);
            return 0;
          });
    }
    assertThat(String.join(", ", events(0)))
        .isEqualTo(
            "0 START, 0 START, 0 rate 3.0, 1 loss 3.0, 2 loss 3.0, 3 loss 3.0, 3 best 3.0, "
                + "0 rate 2.0, 2 best 2.0, "
                + "0 rate 4.0, 3 START, 3 START, 3 loss 4.0, 4 loss 4.0, 4 best 4.0");
    assertThat(Files.readAllLines(directory.resolve("rank-0.jsonl")))
        .filteredOn(line -> line.contains("resume"))
        .hasSize(2)
        .allMatch(line -> line.endsWith("\"step\":2}"));
  }

  @Test
  void aLogDirectoryThatIsNotLocalIsRefused() throws IOException {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> Worker.builder().logDir(directory.resolve("s3://bucket/logs")).join())
        .withMessageContaining("is a URI");
    assertThat(directory).isEmptyDirectory();
    try (FileSystem zip =
        FileSystems.newFileSystem(directory.resolve("a.zip"), Map.of("create", true))) {
      assertThatIllegalArgumentException()
          .isThrownBy(() -> Worker.builder().logDir(zip.getPath("/logs")))
          .withMessageContaining("must be local");
    }
  }

  private List<String> events(int rank) throws IOException {
    List<String> events = new ArrayList<>();
    try (Stream<Path> files = Files.list(directory.resolve("tensorboard/rank-" + rank))) {
      for (Path file : files.sorted().toList()) {
        read(file, events);
      }
    }
    return events;
  }

  private static void read(Path file, List<String> events) throws IOException {
    try (Graph graph = new Graph();
        Session session = new Session(graph)) {
      Ops tf = Ops.create(graph);
      Operand<?> files = tf.io.fifoQueue(List.of(TString.class));
      session.run(tf.io.queueEnqueue(files, List.of(tf.constant(file.toString()))));
      session.run(tf.io.queueClose(files));
      Operand<TString> all =
          tf.io.readerReadUpTo(tf.io.tfRecordReader(), files, tf.constant(1000L)).values();
      try (Result result = session.runner().fetch(all).run()) {
        TString records = (TString) result.get(0);
        for (long i = 0; i < records.size(); i++) {
          Event event = Event.parseFrom(records.asBytes().getObject(i));
          if (event.hasSessionLog()) {
            events.add(event.getStep() + " " + event.getSessionLog().getStatus());
          }
          event.getSummary().getValueList().stream()
              .map(value -> event.getStep() + " " + value.getTag() + " " + value.getSimpleValue())
              .forEach(events::add);
        }
      }
    }
  }
}

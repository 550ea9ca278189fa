package io.flotilla.samples.experiment;

import com.google.common.base.Throwables;
import io.flotilla.Snapshot;
import io.flotilla.Worker;
import io.flotilla.samples.train.Summary;
import io.flotilla.samples.train.Task;
import io.flotilla.samples.train.TrainOptions;
import io.flotilla.samples.train.TrainingRun;
import io.flotilla.transport.internal.net.Sockets;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import org.tensorflow.proto.ConfigProto;

/**
 * A finished run whose workers were threads, which gives the same bits as processes. They count as
 * two hosts with half of the ranks each, because they give two different names for loopback.
 *
 * @param snapshots each worker's, at the end
 */
record ThreadedJob(Summary summary, List<Snapshot> snapshots) {
  static ThreadedJob run(int workers, TrainOptions options, Task task)
      throws IOException, InterruptedException {
    String rendezvous = "127.0.0.1:" + Sockets.freePort();
    ConfigProto config = ConfigProto.newBuilder().setIntraOpParallelismThreads(1).build();
    List<Snapshot> snapshots = new CopyOnWriteArrayList<>();
    List<Callable<Optional<Summary>>> parts = new ArrayList<>();
    for (int i = 0; i < workers; i++) {
      Worker.Builder builder =
          Worker.builder()
              .rank(i)
              .size(workers)
              .rendezvous(rendezvous)
              .advertise(2 * i < workers ? "127.0.0.1" : "localhost")
              .transport("memory");
      parts.add(() -> {
        try (Worker worker = builder.join()) {
          Optional<Summary> summary =
              new TrainingRun(options, task, worker).run(config, (step, steps, loss) -> {});
          snapshots.add(worker.snapshot());
          return summary;
        }
      });
    }
    ExecutorService threads = Executors.newFixedThreadPool(workers);
    try {
      return new ThreadedJob(threads.invokeAll(parts).get(0).get().orElseThrow(), snapshots);
    } catch (ExecutionException e) {
      throw new IllegalStateException(Throwables.getRootCause(e).getMessage(), e);
    } finally {
      threads.shutdown();
    }
  }
}

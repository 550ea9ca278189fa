package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.gson.JsonObject;
import io.flotilla.LocalMomentum;
import io.flotilla.Round;
import io.flotilla.Worker;
import io.flotilla.samples.launch.Self;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Callable;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** Holds the sparse update of a large table against the dense one. */
@Command(
    name = "sparse",
    description = "Measures steps and rounds on a large embedding, updated densely and sparsely.")
final class SparseBench implements Callable<Integer> {
  private static final int WIDTH = 64;
  private static final int LOOKUPS = 256;
  private static final int INTERVAL = 8;

  /** The medians of one job. A round's time is what it adds to its step. */
  private record Costs(boolean sparse, double stepMs, double roundMs, double roundBytes) {}

  @Option(names = "--workers", description = "How many processes train.")
  private int workers = 2;

  @Option(names = "--rows", description = "The rows of the table, of 64 floats each.")
  private int rows = 1_000_000;

  @Option(
      names = "--adam",
      description =
          "Time only steps, on one worker: sparse Adam beside sparse momentum and dense Adam.")
  private boolean adam;

  @Option(names = "--steps", description = "With --adam, how many sparse steps are timed.")
  private int steps = 500;

  @Option(names = "--as-worker", hidden = true, arity = "1")
  private @Nullable Boolean sparse;

  @Mixin private Results results = new Results();

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(workers >= 2 && rows >= 1, "It needs at least 2 --workers, and some --rows");
    checkArgument(steps >= 1, "--steps is %s, but must be at least 1", steps);
    if (sparse != null) {
      train(sparse);
      return 0;
    } else if (adam) {
      new SparseAdamBench(rows, steps).run();
      return 0;
    }
    Costs dense = job(false);
    Costs lazy = job(true);
    results.add(dense);
    results.add(lazy);
    System.out.printf("%-20s %12s %12s %8s%n", "", "dense", "sparse", "ratio");
    print("Step, ms", dense.stepMs, lazy.stepMs);
    print("Round, ms", dense.roundMs, lazy.roundMs);
    print("Round, MB a worker", dense.roundBytes / 1e6, lazy.roundBytes / 1e6);
    return 0;
  }

  private static void print(String name, double dense, double lazy) {
    System.out.printf("%-20s %12.2f %12.2f %8.0f%n", name, dense, lazy, dense / lazy);
  }

  private Costs job(boolean lazy) throws IOException, InterruptedException {
    try (Testbed testbed = new Testbed(workers, "loopback", 0)) {
      List<String> arguments = List.of("bench", "sparse", "--rows=" + rows, "--as-worker=" + lazy);
      JsonObject printed = testbed.run(Self.command(arguments), true, false).get(0);
      return Self.json().fromJson(printed, Costs.class);
    }
  }

  /** The rows are drawn evenly, so hardly any two are the same. That is the most to send. */
  private void train(boolean lazy) {
    try (Worker worker = Worker.join();
        Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Ops init = tf.withInitScope();
      Operand<TFloat32> table = tf.variable(init.fill(init.array(rows, WIDTH), init.constant(1f)));
      Placeholder<TInt32> ids = tf.placeholder(TInt32.class);
      LocalMomentum.Builder builder = LocalMomentum.builder(graph).momentum(0.9f);
      Op train =
          (lazy ? builder.updateSparsely(table) : builder)
              .build()
              .minimize(tf.nn.l2Loss(tf.gather(table, ids, tf.constant(0))));
      Random random = new Random(worker.rank());
      List<Double> plainSteps = new ArrayList<>();
      List<Double> stepsWithRounds = new ArrayList<>();
      try (Session session = new Session(graph)) {
        for (int step = 1; step <= INTERVAL * (lazy ? 200 : 7); step++) {
          try (TInt32 batch = TInt32.vectorOf(random.ints(LOOKUPS, 0, rows).toArray())) {
            (step % INTERVAL == 0 ? stepsWithRounds : plainSteps)
                .add(
                    Figures.millisOf(
                        () -> session.runner().feed(ids, batch).addTarget(train).run().close()));
          }
        }
        worker.synchronize(session);
      }
      Round last = worker.snapshot().lastRound().orElseThrow();
      double stepMs = Figures.median(plainSteps);
      if (worker.rank() == 0) {
        Costs costs =
            new Costs(
                lazy, stepMs, Figures.median(stepsWithRounds) - stepMs, (double) last.bytesSent());
        System.out.println(Self.json().toJson(costs));
      }
    }
  }
}

package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Iterators;
import com.google.common.math.Quantiles;
import io.flotilla.LocalMomentum;
import io.flotilla.Round;
import io.flotilla.Snapshot;
import io.flotilla.Strategy;
import io.flotilla.Worker;
import io.flotilla.cli.launch.Launcher;
import io.flotilla.internal.gradient.Gradients;
import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import io.flotilla.samples.launch.Self;
import io.flotilla.samples.model.Classifier;
import io.flotilla.samples.model.Network;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Providers;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.tensorflow.DeviceSpec;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.family.TType;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** What Flotilla costs inside {@code session.run}, on two workers. */
@Command(
    name = "graph",
    description = "Measures what Flotilla adds to a TensorFlow graph, on 2 workers.")
final class GraphBench implements Callable<Integer> {
  /** The size of the round that is measured, to two figures. */
  static final long ROUND_FLOATS = 1_700_000;

  /** What can be measured. */
  enum Kind {
    STEP,
    DEVICE,
    ROUND,
    MEMORY,
    SOAK
  }

  @Spec private CommandSpec spec;

  @Parameters(
      description =
          "step (between rounds, beside Momentum), device (that, on a second device), round (beside"
              + " the bare collective), memory, or soak (100,000 steps).")
  private Kind kind;

  @Option(names = "--transport", description = "aeron, aeron-udp or tcp.")
  private String transport = "aeron";

  @Option(names = "--json", description = "With round, print only its time, for compare to read.")
  private boolean json;

  @Option(
      names = "--fragments",
      description = "With memory, overlap rounds of this many fragments.")
  private int fragments;

  @Option(names = "--rounds", description = "With round, how many are timed.")
  private int rounds = 1000;

  @Mixin private Results results = new Results();

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(rounds >= 3, "--rounds is %s, but must be at least 3", rounds);
    Settings settings = Settings.of(Map.of(Setting.TRANSPORT, transport), System.getenv());
    if (settings.size() == 1) {
      return new Launcher(2, rank -> Self.asWorker(spec))
          .quietTensorFlow()
          .output((line, rank) ->
              Optional.of(line).filter(_ -> rank == 0).ifPresent(System.out::println))
          .run();
    }
    switch (kind) {
      case STEP -> step();
      case DEVICE -> device();
      case ROUND -> round(settings);
      case MEMORY -> memory(settings);
      case SOAK -> soak();
    }
    return 0;
  }

  /** A graph with an optimizer, ready to step. */
  private static final class Rig implements AutoCloseable {
    final Graph graph = new Graph();
    final Session session =
        new Session(graph, ConfigProto.newBuilder().putDeviceCount("CPU", 2).build());
    final Runnable step;
    final Optimizer optimizer;

    Rig(Function<Graph, Optimizer> maker, DataSet data, int hidden, int batchSize, int rank) {
      Classifier model = new Classifier(graph, Network.MLP, hidden, data, 1);
      optimizer = maker.apply(graph);
      Op train = optimizer.minimize(model.loss());
      Examples batch =
          data.train().select(IntStream.range(rank * batchSize, (rank + 1) * batchSize).toArray());
      step = () -> model.step(session, train, batch.batch());
    }

    /** Has variables of the given shapes, and gradients that cost nothing. */
    Rig(Function<Graph, Optimizer> maker, List<Shape> shapes, int rank) {
      this(maker, shapes, rank, DeviceSpec.newBuilder().build());
    }

    Rig(Function<Graph, Optimizer> maker, List<Shape> shapes, int rank, DeviceSpec device) {
      Ops tf = Ops.create(graph).withDevice(device);
      List<GradAndVar<? extends TType>> pairs = new ArrayList<>();
      for (Shape shape : shapes) {
        Ops init = tf.withInitScope();
        Variable<TFloat32> variable =
            tf.variable(init.fill(init.constant(shape), init.constant(1f)));
        pairs.add(
            new GradAndVar<>(
                tf.fill(tf.constant(shape), tf.constant(1e-3f * (rank + 1))).asOutput(),
                variable.asOutput()));
      }
      optimizer = maker.apply(graph);
      Op train = optimizer.applyGradients(pairs, "train");
      step = () -> session.run(train);
    }

    @Override
    public void close() {
      session.close();
      graph.close();
    }
  }

  private Worker join() {
    return Worker.builder().transport(transport).join();
  }

  private static Function<Graph, Optimizer> ours(Worker worker, int interval) {
    return ours(worker, Strategy.periodic(interval));
  }

  private static Function<Graph, Optimizer> ours(Worker worker, Strategy strategy) {
    return graph ->
        LocalMomentum.builder(graph)
            .worker(worker)
            .learningRate(1e-4f)
            .momentum(0.9f)
            .strategy(strategy)
            .build();
  }

  private static Optimizer stock(Graph graph) {
    return new Momentum(graph, 1e-4f, 0.9f);
  }

  private void step() throws IOException {
    DataSet data = DataSet.bundled();
    try (Worker worker = join();
        Rig local = new Rig(ours(worker, Integer.MAX_VALUE), data, 256, 512, 0);
        Rig plain = new Rig(GraphBench::stock, data, 256, 512, 0)) {
      compareSteps(worker, local, plain, "");
    }
  }

  /** The second CPU device has the transfers of a GPU, though they copy nothing. */
  private void device() throws IOException {
    DeviceSpec second =
        DeviceSpec.newBuilder().deviceType(DeviceSpec.DeviceType.CPU).deviceIndex(1).build();
    List<Shape> real = shapesOfResNet56();
    try (Worker worker = join()) {
      for (List<Shape> shapes : List.of(real, Collections.nCopies(real.size(), Shape.of(16)))) {
        try (Rig local = new Rig(ours(worker, Integer.MAX_VALUE), shapes, 0, second);
            Rig plain = new Rig(GraphBench::stock, shapes, 0, second)) {
          long floats = shapes.stream().mapToLong(Shape::size).sum();
          compareSteps(
              worker,
              local,
              plain,
              ", for %d variables of %,d floats".formatted(shapes.size(), floats));
        }
      }
    }
  }

  private void compareSteps(Worker worker, Rig local, Rig plain, String ofWhat) throws IOException {
    local.step.run();
    List<Double> ours = new ArrayList<>();
    List<Double> theirs = new ArrayList<>();
    for (int i = 0; i < 1500 && worker.rank() == 0; i++) {
      ours.add(Figures.millisOf(local.step));
      theirs.add(Figures.millisOf(plain.step));
    }
    if (worker.rank() == 0) {
      System.out.printf(
          "A step between rounds takes %.3f ms, and Momentum's %.3f ms: ratio %.3f%s%n",
          Figures.median(ours),
          Figures.median(theirs),
          Figures.median(ours) / Figures.median(theirs),
          ofWhat);
      results.add(Map.of("step_ms", Figures.median(ours), "stock_ms", Figures.median(theirs)));
    }
    worker.synchronize(local.session);
  }

  private static List<Shape> shapesOfResNet56() throws IOException {
    try (Graph graph = new Graph()) {
      Operand<TFloat32> loss =
          new Classifier(graph, Network.RESNET56, 1, DataSet.bundled(), 1).loss();
      return Gradients.of(graph, loss, any -> true, Set.of()).stream()
          .map(pair -> pair.getVariable().shape())
          .toList();
    }
  }

  private void round(Settings settings) throws IOException {
    List<Shape> shapes = shapesOfResNet56();
    long floats = 2 * shapes.stream().mapToLong(Shape::size).sum();
    // This goes first, since a closed Worker keeps its rank until it has given its last word.
    double bare = json ? 0 : bareMs(settings, floats);
    Cost unheard;
    Cost heard;
    try (Worker worker = join();
        Rig rig = new Rig(ours(worker, 2), shapes, worker.rank())) {
      cost(worker, rig, rounds + rounds / 2); // Warms up.
      unheard = cost(worker, rig, rounds);
      if (json) {
        worker.synchronize(rig.session);
        if (worker.rank() == 0) {
          System.out.println(
              Self.json()
                  .toJson(
                      Map.of(
                          "floats",
                          ROUND_FLOATS,
                          "median_ms",
                          unheard.round,
                          "p99_ms",
                          unheard.p99)));
        }
        return;
      }
      worker.addListener(
          new Worker.Listener() {
            @Override
            public void onRound(Round round) {}
          });
      cost(worker, rig, rounds / 2);
      heard = cost(worker, rig, rounds / 2);
      worker.synchronize(rig.session);
    }
    System.out.printf(
        "A round of %d tensors and %,d floats adds %.3f ms to a step, and the bare collective"
            + " takes %.3f ms: ratio %.2f, or %.2f without the wait for the other's step%n",
        2 * shapes.size(),
        floats,
        unheard.round,
        bare,
        unheard.round / bare,
        unheard.lessWaiting / bare);
    System.out.printf(
        "Recording it takes %.3f ms with nobody listening, and %.3f ms with a listener%n",
        unheard.recording, heard.recording);
  }

  private double bareMs(Settings settings, long floats) {
    try (Group group = Group.join(settings, Providers.find(settings), null)) {
      return AllReduceBench.time(
              group,
              group.openCommunicator(),
              transport,
              floats,
              2 * rounds / 5,
              AllReduceBench.WARM_UP_SECONDS,
              0,
              false,
              0)
          .medianMs();
    }
  }

  /** What a round adds to a step, in median ms. */
  private record Cost(double round, double p99, double lessWaiting, double recording) {}

  private static Cost cost(Worker worker, Rig rig, int rounds) {
    List<Double> plain = new ArrayList<>();
    List<Double> whole = new ArrayList<>();
    List<Double> lessWaiting = new ArrayList<>();
    List<Double> recording = new ArrayList<>();
    for (int i = 0; i < rounds; i++) {
      Duration before = worker.snapshot().communicationTime();
      plain.add(Figures.millisOf(rig.step));
      whole.add(Figures.millisOf(rig.step));
      Snapshot after = worker.snapshot();
      Round round = after.lastRound().orElseThrow();
      lessWaiting.add(whole.get(i) - round.waitTime().toNanos() / 1e6);
      Duration collective = round.waitTime().plus(round.transferTime());
      recording.add(after.communicationTime().minus(before).minus(collective).toNanos() / 1e6);
    }
    double step = Figures.median(plain);
    return new Cost(
        Figures.median(whole) - step,
        Quantiles.percentiles().index(99).compute(whole) - step,
        Figures.median(lessWaiting) - step,
        Figures.median(recording));
  }

  private void memory(Settings settings) throws IOException {
    List<Shape> shapes = Collections.nCopies(2, Shape.of(12_800_000));
    try (Rig rig = new Rig(GraphBench::stock, shapes, 0)) {
      IntStream.range(0, 3).forEach(i -> rig.step.run());
    }
    double alone = Figures.memoryMb("VmHWM");
    Strategy strategy =
        fragments == 0
            ? Strategy.periodic(2)
            : Strategy.periodic(2 * fragments).withOverlap(1).withStreaming(fragments);
    double inRounds;
    try (Worker worker = join();
        Rig rig = new Rig(ours(worker, strategy), shapes, worker.rank())) {
      IntStream.range(0, 20).forEach(i -> rig.step.run());
      inRounds = Figures.memoryMb("VmHWM");
      ((LocalMomentum) rig.optimizer).synchronize(rig.session);
    }
    double more = Figures.memoryMb("VmHWM") - alone;
    if (settings.rank() == 0) {
      results.add(
          Map.of("stock_mb", alone, "more_mb", more, "more_in_rounds_mb", inRounds - alone));
    }
    System.out.printf(
        "With 204.8 MB of state, the peak is %.0f MB under Momentum and %.0f MB more under"
            + " LocalMomentum, or %.0f MB more before synchronize%n",
        alone, more, inRounds - alone);
  }

  private void soak() throws IOException {
    try (Worker worker = join();
        Rig rig = new Rig(ours(worker, 8), DataSet.bundled(), 32, 8, worker.rank())) {
      for (int step = 1; step <= 100_000; step++) {
        rig.step.run();
        if (step % 10_000 == 0) {
          System.out.printf(
              "step %d: %.0f MB resident, %d ops%n",
              step, Figures.memoryMb("VmRSS"), Iterators.size(rig.graph.operations()));
        }
      }
    }
  }
}

package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.primitives.Floats;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.framework.optimizers.Momentum;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TFloat32;

/** Runs under TensorFlow's real GPU jar, placer and transfers, on a device that only pretends. */
@Tag("gpu")
class StandInGpuTest {
  private static final ConfigProto NO_GPU =
      ConfigProto.newBuilder().putDeviceCount("GPU", 0).build();

  private static Path built;
  private static StandInGpu gpu;

  @BeforeAll
  static void plugIn(@TempDir Path directory) throws Exception {
    built = StandInGpu.build(directory);
    gpu = new StandInGpu(built);
  }

  @ParameterizedTest
  @MethodSource("io.flotilla.ManyVariables#strategies")
  void everyStrategyGivesTheValuesOfTheCpu(Strategy strategy) {
    assertLikeTheCpu(bench -> bench.optimizer(strategy).weightDecay(0.1f).build(), 8, 1e-5f);
  }

  static Stream<Strategy> strategiesForAdam() {
    return Stream.of(
        Strategy.periodic(3),
        Strategy.periodic(4)
            .withMomentumRule(Strategy.MomentumRule.KEEP)
            .withStreaming(2)
            .withOuterMomentum(0.7f, 0.5f, true));
  }

  @ParameterizedTest
  @MethodSource("strategiesForAdam")
  void soDoesAdamThatClipsAndAccumulates(Strategy strategy) {
    assertLikeTheCpu(bench -> adam(bench, strategy).weightDecay(0.1f).build(), 21, 1e-5f);
  }

  @Test
  void soDoesMomentumThatClipsAndAccumulates() {
    assertLikeTheCpu(
        bench -> bench.optimizer(Strategy.periodic(3)).clipNorm(5).accumulate(2).build(),
        21,
        1e-5f);
  }

  /** The stock Adam updates its bias terms in no fixed order, so only its goal can be compared. */
  @Test
  void wrappedAdamEndsWhereItDoesOnTheCpu() {
    assertLikeTheCpu(
        bench ->
            LocalWrapper.builder(new Adam(bench.graph, 0.001f))
                .worker(bench.worker)
                .strategy(Strategy.periodic(3))
                .build(),
        8,
        1e-3f);
  }

  @ParameterizedTest
  @MethodSource("io.flotilla.ManyVariables#strategies")
  void theTransfersOfAStepAreFewHoweverManyVariablesThereAre(Strategy strategy) {
    assertFewTransfers(bench -> bench.optimizer(strategy).build(), 22);
  }

  @Test
  void andSoAreThoseOfAHundredVariablesAndOfAdamThatClipsAndAccumulates() {
    assertFewTransfers(bench -> bench.optimizer(Strategy.periodic(3)).build(), 100);
    assertFewTransfers(bench -> adam(bench, Strategy.periodic(3)).build(), 22);
  }

  @Test
  void aRoundIsOneCopyEachWayAndAStepBetweenRoundsIsNone() {
    assertThat(
            copiesInSteps(bench ->
                new ManyVariables(bench, bench.tf, 30)
                    .train(bench.optimizer(Strategy.periodic(3)).build())))
        .containsExactly(0L, 0L, 2L, 2L);
  }

  @Test
  void adamsSumsAndMomentsStayOnTheDeviceBetweenRounds() {
    assertThat(
            copiesInSteps(bench -> {
              Op train =
                  new ManyVariables(bench, bench.tf, 6)
                      .train(adam(bench, Strategy.periodic(3)).weightDecay(0.1f).build());
              // The first step, which compares the workers' states, takes one more run.
              bench.steps(train, 1);
              return train;
            }))
        .containsOnly(0L);
  }

  @Test
  void aVariableThatIsPinnedToTheHostStaysThereUnderAdam() {
    assertThat(
            copiesInSteps(bench ->
                new ManyVariables(bench, bench.tf.withDevice(Exchange.HOST), 6)
                    .train(
                        LocalWrapper.builder(new Adam(bench.graph))
                            .worker(bench.worker)
                            .strategy(Strategy.periodic(3))
                            .build())))
        .containsOnly(0L);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aBfloat16VariableStaysOnTheHostWhereItsUpdateMustRun(boolean resource) {
    assertThat(
            copiesInSteps(bench -> {
              Ops host = bench.tf.withDevice(Exchange.HOST);
              Var x = Var.zeros(bench.tf, "x", DataType.DT_BFLOAT16, Shape.of(4096), resource);
              Operand<?> gradient = host.dtypes.cast(host.constant(new float[4096]), x.type());
              return bench
                  .optimizer(Strategy.periodic(3))
                  .build()
                  .applyGradients(
                      List.of(new GradAndVar<>(Var.untyped(gradient).asOutput(), x.handle())),
                      "train");
            }))
        .containsOnly(0L);
  }

  @Test
  void aSparseTableStaysOnTheHostBesideAWeightOnTheDevice() {
    List<List<Float>> models =
        Jobs.run(
            2,
            bench -> {
              Ops tf = bench.tf;
              Operand<TFloat32> unpinned = bench.variable("unpinned", 1, 1, 1);
              Operand<TFloat32> refused =
                  tf.nn.l2Loss(tf.gather(unpinned, tf.array(0L), tf.constant(0)));
              LocalMomentum.Builder builder =
                  bench.optimizer(Strategy.periodic(1)).learningRate(0.5f);
              assertThatThrownBy(() -> builder.updateSparsely(unpinned).build().minimize(refused))
                  .hasMessageContaining("/CPU:0");

              Operand<?> table = bench.resource("table", tf.withInitScope().array(1f, 1f, 1f));
              Operand<TFloat32> weight = bench.variable("weight", 1);
              Operand<TFloat32> rows =
                  tf.resourceGather(table, tf.array((long) bench.rank), TFloat32.class);
              Op train =
                  builder
                      .updateSparsely(table)
                      .build()
                      .minimize(tf.math.add(tf.nn.l2Loss(rows), tf.nn.l2Loss(weight)));
              assertThat(
                      ManyVariables.nodesOfAStep(bench.session(), train)
                          .filter(node -> node.getOp().contains("Apply"))
                          .map(node -> node.getOp() + node.getDevice().replaceAll(".*device", "")))
                  .containsExactlyInAnyOrder(
                      "ResourceSparseApplyMomentum:CPU:0", "ApplyMomentum:GPU:0");
              return bench.list(table, weight);
            });
    assertThat(models).containsOnly(List.of(0.75f, 0.75f, 1f, 0.5f));
  }

  /** The gradients are clipped together, and Adam's first step moves each value by the rate. */
  @Test
  void soDoesOneThatAdamUpdatesAndACheckpointHoldsItsSums(@TempDir Path directory) {
    Jobs.Part<List<Float>> oneRun =
        bench -> {
          Ops tf = bench.tf;
          Operand<?> table = bench.resource("table", tf.withInitScope().array(1f, 1f, 1f));
          Operand<TFloat32> weight = bench.variable("weight", 1);
          Operand<TFloat32> rows =
              tf.resourceGather(table, tf.array((long) bench.rank), TFloat32.class);
          LocalAdam adam =
              adam(bench, Strategy.periodic(1))
                  .learningRate(0.5f)
                  .clipNorm(1)
                  .updateSparsely(table)
                  .build();
          Op train = adam.minimize(tf.math.add(tf.nn.l2Loss(rows), tf.nn.l2Loss(weight)));
          Checkpoints checkpoints = new Checkpoints(adam, directory);
          checkpoints.restore(bench.session());
          assertThat(
                  ManyVariables.nodesOfAStep(bench.session(), train)
                      .filter(node -> node.getOp().matches(".*(Apply|Scatter).*"))
                      .map(node -> node.getOp() + node.getDevice().replaceAll(".*device", "")))
              .contains("ResourceScatterAdd:CPU:0", "ApplyAdam:CPU:0")
              .filteredOn(node -> node.endsWith("GPU:0"))
              .containsExactly("ApplyAdam:GPU:0");
          checkpoints.save(bench.session());
          return bench.list(table, weight);
        };
    assertThat(job(oneRun).get(0)).containsOnly(1f);
    assertThat(Floats.toArray(job(oneRun).get(0)))
        .containsExactly(new float[] {0.75f, 0.75f, 1f, 0.5f}, within(1e-5f));
  }

  @Test
  void aModelsOwnStepIsCheckpointedAndExported(@TempDir Path directory) {
    List<Float> saved = Jobs.run(2, bench -> ownStep(bench, directory, 8)).get(0);
    assertThat(saved.get(0)).isBetween(0.5f, 2f);
    assertThat(Jobs.run(1, bench -> ownStep(bench, directory, 0))).containsExactly(saved);
    try (Loaded model = new Loaded(directory.resolve("model"))) {
      assertThat(model.list("x")).isEqualTo(saved);
    }
  }

  @Test
  void aRestartedWorkerGetsTheModel() {
    String rendezvous = Together.freeAddress();
    AtomicLong lastStep = new AtomicLong(Long.MAX_VALUE);
    List<float[]> models =
        Together.run(
            2,
            rank -> {
              for (boolean dies = rank == 1; ; dies = false) {
                try (Worker worker = Jobs.elastic(rank, 2, rendezvous).join();
                    Jobs.Bench bench = new Jobs.Bench(worker)) {
                  ManyVariables model = new ManyVariables(bench, bench.tf, 10);
                  LocalMomentum optimizer =
                      bench.optimizer(Strategy.periodic(2)).learningRate(0.01f).momentum(0).build();
                  Op train = model.train(optimizer);
                  bench.steps(train, dies ? 100 : 1);
                  if (dies) {
                    worker.fail(new IllegalStateException("killed"));
                    continue;
                  }
                  if (rank == 1) {
                    // One step of its own would have taken no value beyond 0.009.
                    assertThat(model.values()[0]).isGreaterThan(0.05f);
                    lastStep.set(optimizer.step(bench.session()) + 10);
                  }
                  while (optimizer.step(bench.session()) < lastStep.get()) {
                    bench.steps(train, 1);
                  }
                  return model.values();
                }
              }
            });
    assertThat(models.get(0)).isEqualTo(models.get(1));
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2})
  void aLocalRankAboveZeroSharesItsJvmAndRestoresAnotherSizeOfJob(int gpus, @TempDir Path directory)
      throws Exception {
    assertThat(inAnotherProcess(SecondGpu.class, gpus, directory))
        .contains("GPUs " + List.of(gpus - 1, gpus - 1));
  }

  @Test
  void aDeviceThatComesAfterTheGraphWasBuiltChangesNoResult(@TempDir Path directory)
      throws Exception {
    assertThat(inAnotherProcess(LatePlugIn.class, 1, directory)).contains("[[0.75], [0.75]]");
  }

  static final class SecondGpu {
    public static void main(String[] arguments) {
      new StandInGpu(Path.of(arguments[0]));
      List<String> first =
          Jobs.run(
              2,
              bench -> {
                // Rank 1 asks first.
                String chosen = bench.rank == 1 ? gpuOf(bench.worker) : "";
                bench.worker.barrier();
                return chosen.isEmpty() ? gpuOf(bench.worker) : chosen;
              });
      for (int size = 2; size >= 1; size--) {
        Jobs.run(
            size,
            bench -> {
              bench.config = Devices.sessionConfig(bench.worker);
              return ownStep(bench, Path.of(arguments[1]), 3);
            });
      }
      System.out.println("GPUs " + first);
    }

    private static String gpuOf(Worker worker) {
      return Devices.sessionConfig(worker).getGpuOptions().getVisibleDeviceList();
    }
  }

  static final class LatePlugIn {
    public static void main(String[] arguments) {
      System.out.println(
          Jobs.run(
              2,
              bench -> {
                Operand<TFloat32> x = bench.variable("x", 0);
                Op train =
                    bench
                        .optimizer(Strategy.periodic(1))
                        .learningRate(0.5f)
                        .build()
                        .minimize(loss(bench, x));
                bench.worker.barrier();
                if (bench.rank == 0) {
                  new StandInGpu(Path.of(arguments[0]));
                }
                bench.worker.barrier();
                bench.steps(train, 1);
                return bench.list(x);
              }));
    }
  }

  /** Only rank 0's graph is optimized, so it is the one whose nodes and transfers count. */
  private static <T> List<T> job(Jobs.Part<T> part) {
    return Jobs.run(2, Cheaply.optimizingOn(0, part));
  }

  private static LocalAdam.Builder adam(Jobs.Bench bench, Strategy strategy) {
    return LocalAdam.builder(bench.graph)
        .worker(bench.worker)
        .strategy(strategy)
        .learningRate(0.01f)
        .clipNorm(5)
        .accumulate(2);
  }

  /** Twelve variables more than ten are two more of every kind and shape. */
  private static void assertFewTransfers(Function<Jobs.Bench, Optimizer> optimizer, int many) {
    Function<Integer, Long> transfers =
        count ->
            job(bench ->
                    ManyVariables.transfersOfAStep(
                        bench.session(),
                        new ManyVariables(bench, bench.tf, count).train(optimizer.apply(bench))))
                .get(0);
    assertThat(transfers.apply(many)).isEqualTo(transfers.apply(10)).isBetween(1L, 40L);
  }

  private static String inAnotherProcess(Class<?> main, int gpus, Path directory) throws Exception {
    try (Child child =
        new Child(
            Child.java(main, "" + built, "" + directory), Map.of("STAND_IN_GPUS", "" + gpus))) {
      return child.succeeds();
    }
  }

  private static Operand<TFloat32> loss(Jobs.Bench bench, Operand<TFloat32> x) {
    return bench.tf.nn.l2Loss(bench.tf.math.sub(x, bench.tf.array(bench.rank + 1f)));
  }

  private static List<Float> ownStep(Jobs.Bench bench, Path directory, int steps)
      throws IOException {
    Operand<TFloat32> x = bench.variable("x", 0);
    Op own = new Momentum(bench.graph, 0.1f, 0.5f).minimize(loss(bench, x));
    LocalStep train = LocalStep.builder(bench.graph, own).worker(bench.worker).build();
    Checkpoints checkpoints = new Checkpoints(train, directory.resolve("checkpoints"));
    checkpoints.restore(bench.session());
    bench.steps(train, steps);
    if (steps > 0) {
      Signature signature = Signature.builder().output("x", bench.tf.identity(x)).build();
      SavedModels.export(train, bench.session(), directory.resolve("model"), signature);
      checkpoints.save(bench.session());
    }
    return bench.list(x);
  }

  /** Returns both workers' copies to the host and back in a step between rounds, and in a round. */
  private static List<Long> copiesInSteps(Function<Jobs.Bench, Op> trainingOp) {
    return Jobs.run(
            2,
            bench -> {
              Op train = trainingOp.apply(bench);
              bench.steps(train, 1);
              List<Long> copies = new ArrayList<>();
              for (int step = 2; step <= 3; step++) {
                bench.worker.barrier();
                long toHost = gpu.copiesToHost();
                long toDevice = gpu.copiesToDevice();
                bench.worker.barrier();
                bench.steps(train, 1);
                bench.worker.barrier();
                copies.addAll(
                    List.of(gpu.copiesToHost() - toHost, gpu.copiesToDevice() - toDevice));
              }
              return copies;
            })
        .get(0);
  }

  private static void assertLikeTheCpu(
      Function<Jobs.Bench, Optimizer> optimizer, int runs, float tolerance) {
    Function<Boolean, List<float[]>> run =
        onGpu ->
            job(bench -> {
              ManyVariables model =
                  new ManyVariables(
                      bench, onGpu ? bench.tf : bench.tf.withDevice(Exchange.HOST), 10);
              Optimizer made = optimizer.apply(bench);
              Op train = model.train(made);
              ConfigProto config = onGpu ? Devices.sessionConfig(bench.worker) : NO_GPU;
              boolean optimizes = (onGpu && bench.rank == 0) || made instanceof LocalWrapper;
              bench.config = optimizes ? config : Cheaply.unoptimized(config);
              assertThat(
                      ManyVariables.nodesOfAStep(bench.session(), train)
                          .filter(node -> node.getOp().matches(".*Apply(Momentum|Adam)")))
                  .hasSize(10)
                  .allMatch(node -> node.getDevice().endsWith(onGpu ? "GPU:0" : "CPU:0"));
              bench.steps(train, runs - 1);
              bench.worker.synchronize(bench.session());
              return model.values();
            });
    List<float[]> onGpu = run.apply(true);
    assertThat(onGpu.get(0))
        .isEqualTo(onGpu.get(1))
        .containsExactly(run.apply(false).get(0), within(tolerance));
  }
}

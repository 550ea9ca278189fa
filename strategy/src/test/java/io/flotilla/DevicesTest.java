package io.flotilla;

import static java.util.stream.Collectors.toSet;
import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.List;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.bytedeco.javacpp.PointerScope;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.tensorflow.DeviceSpec;
import org.tensorflow.Output;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.internal.c_api.TF_Buffer;
import org.tensorflow.internal.c_api.TF_Status;
import org.tensorflow.internal.c_api.global.tensorflow;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.KernelDef;
import org.tensorflow.proto.KernelList;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.RunMetadata;
import org.tensorflow.proto.RunOptions;
import org.tensorflow.types.TFloat32;

class DevicesTest {
  private static final DeviceSpec SECOND =
      DeviceSpec.newBuilder().deviceType(DeviceSpec.DeviceType.CPU).deviceIndex(1).build();
  private static final int LENGTH = 4321;

  @Test
  void updatesSitBesideTheirVariableAndOnlyRoundsCopyIt() {
    for (List<RunMetadata> steps : Jobs.run(2, bench -> traced(bench, 3))) {
      assertThat(
              nodes(steps.get(1))
                  .filter(node ->
                      node.getOp().endsWith("ApplyMomentum")
                          || node.getName().endsWith("-momentum")))
          .hasSize(4)
          .allMatch(node -> node.getDevice().endsWith("CPU:1"));
      assertThat(copiesOnTheHost(steps.get(1))).as("between rounds").isZero();
      assertThat(copiesOnTheHost(steps.get(2))).as("in a round").isPositive();
    }
  }

  @ParameterizedTest
  @MethodSource("io.flotilla.ManyVariables#strategies")
  @Tag("slow")
  void packedVariablesGetTheBitsOfThoseOnTheHostWithFewTransfers(Strategy strategy) {
    Function<DeviceSpec, List<float[]>> run =
        device ->
            Jobs.run(
                2,
                bench -> {
                  bench.config = ConfigProto.newBuilder().putDeviceCount("CPU", 2).build();
                  ManyVariables model = new ManyVariables(bench, bench.tf.withDevice(device), 20);
                  Op train = model.train(bench.optimizer(strategy).build());
                  assertThat(ManyVariables.transfersOfAStep(bench.session(), train))
                      .isLessThanOrEqualTo(40);
                  bench.steps(train, 4);
                  return model.values();
                });
    assertThat(run.apply(SECOND)).containsExactlyElementsOf(run.apply(Exchange.HOST));
  }

  /** Needs the GPU jar, but no GPU: the kernels are registered all the same. */
  @Test
  @Tag("gpu")
  void everyOpBesideAVariableHasAGpuKernel() throws Exception {
    Set<String> types =
        Jobs.run(
                2,
                bench -> {
                  traced(bench, 1);
                  return bench.graph.toGraphDef().getNodeList().stream()
                      .filter(node -> node.getDevice().endsWith("CPU:1"))
                      .map(NodeDef::getOp)
                      .collect(toSet());
                })
            .get(0);
    assertThat(types).contains("ApplyMomentum", "ResourceApplyMomentum", "IdentityN");
    for (String type : types) {
      assertThat(devicesOf(type)).as(type).containsAnyOf("GPU", "DEFAULT");
    }
    assertThat(devicesOf("ApplyMomentum")).contains("GPU");
  }

  @Test
  void eachLocalRankSeesOneGpu() {
    assertThat(
            Stream.of(null, "4,5,6,7", "6")
                .map(visible ->
                    Devices.sessionConfig(2, visible).getGpuOptions().getVisibleDeviceList()))
        .containsExactly("2", "2", "0");
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  bench.config = Devices.sessionConfig(bench.worker);
                  return bench.list(bench.variable("x", bench.worker.localRank()));
                }))
        .containsExactly(List.of(0f), List.of(1f));
  }

  private static List<RunMetadata> traced(Jobs.Bench bench, int steps) {
    bench.config = ConfigProto.newBuilder().putDeviceCount("CPU", 2).build();
    Ops tf = bench.tf.withDevice(SECOND);
    Ops init = tf.withInitScope();
    Variable<TFloat32> plain = tf.variable(init.constant(new float[LENGTH]));
    Var resource = Var.zeros(tf, "resource", DataType.DT_FLOAT, Shape.of(LENGTH), true);
    // The gradients are given, because TensorFlow does not place those that it derives.
    Output<TFloat32> gradient = tf.math.sub(plain, tf.constant(bench.rank + 1f)).asOutput();
    Op train =
        bench
            .optimizer(Strategy.periodic(3))
            .weightDecay(0.1f)
            .build()
            .applyGradients(
                List.of(
                    new GradAndVar<>(gradient, plain.asOutput()),
                    new GradAndVar<>(Var.untyped(gradient).asOutput(), resource.handle())),
                "train");
    RunOptions options =
        RunOptions.newBuilder()
            .setTraceLevel(RunOptions.TraceLevel.SOFTWARE_TRACE)
            .setOutputPartitionGraphs(true)
            .build();
    return IntStream.range(0, steps)
        .mapToObj(i ->
            bench
                .session()
                .runner()
                .addTarget(train)
                .setOptions(options)
                .runAndFetchMetadata()
                .getMetadata()
                .orElseThrow())
        .toList();
  }

  private static Stream<NodeDef> nodes(RunMetadata run) {
    return run.getPartitionGraphsList().stream().flatMap(graph -> graph.getNodeList().stream());
  }

  private static long copiesOnTheHost(RunMetadata run) {
    return run.getStepStats().getDevStatsList().stream()
        .filter(device -> device.getDevice().endsWith("CPU:0"))
        .flatMap(device -> device.getNodeStatsList().stream())
        .flatMap(node -> node.getOutputList().stream())
        .filter(output ->
            output.getTensorDescription().getShape().getDimList().stream()
                .anyMatch(dim -> dim.getSize() >= LENGTH))
        .count();
  }

  @SuppressWarnings("try")
  private static List<String> devicesOf(String type) throws Exception {
    try (PointerScope scope = new PointerScope()) {
      TF_Buffer kernels = tensorflow.TF_GetRegisteredKernelsForOp(type, TF_Status.newStatus());
      return KernelList.parseFrom(kernels.dataAsByteBuffer()).getKernelList().stream()
          .map(KernelDef::getDeviceType)
          .toList();
    }
  }
}

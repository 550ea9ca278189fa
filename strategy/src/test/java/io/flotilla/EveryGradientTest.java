package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Named;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.TensorFlow;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.framework.regularizers.L2;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.op.sparse.SparseTensorDenseMatMul;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.OpDef;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt32;

/**
 * Applies ops straight to variables of both kinds. A crash of TensorFlow would end the test run.
 */
class EveryGradientTest {
  private static final List<Long> ONES = List.of(1L, 1L, 1L, 1L);

  /** Makes the variables to which an op is applied. */
  record On(Jobs.Bench bench, Ops tf, boolean resource, Random random) {
    Operand<TFloat32> v(long... shape) {
      Operand<TFloat32> value = Randoms.constant(tf.withInitScope(), random, Shape.of(shape));
      return resource
          ? tf.readVariableOp(bench.resource("v" + random.nextInt(1 << 30), value), TFloat32.class)
          : tf.variable(value);
    }

    Operand<?> raw(String type, Operand<?>... inputs) {
      return new OpFactory(tf).add(type, Map.of(), List.of(inputs)).output(0);
    }

    Operand<?> sparseProduct(boolean adjoint) {
      return tf.sparse.sparseTensorDenseMatMul(
          tf.constant(new long[][] {{0, 1}, {1, 2}, {2, 0}}),
          v(3),
          tf.array(3L, 3L),
          adjoint ? v(2, 3) : v(3, 2),
          SparseTensorDenseMatMul.adjointA(adjoint).adjointB(adjoint));
    }
  }

  private static Named<Function<On, Operand<?>>> op(String name, Function<On, Operand<?>> op) {
    return Named.of(name, op);
  }

  static Stream<Named<Function<On, Operand<?>>>> suppliedByFlotilla() {
    return Stream.of(
        op("L2", o -> new L2(0.5f).call(o.tf, o.v(3))),
        op(
            "SparseSoftmaxCrossEntropyWithLogits",
            o -> o.tf.nn.sparseSoftmaxCrossEntropyWithLogits(o.v(2, 3), o.tf.array(2, 0)).loss()),
        op(
            "CTCLoss",
            o ->
                o.tf
                    .nn
                    .ctcLoss(
                        o.v(3, 2, 3),
                        o.tf.constant(new long[][] {{0, 0}, {1, 0}}),
                        o.tf.array(0, 1),
                        o.tf.array(3, 2))
                    .loss()),
        op(
            "Conv3D",
            o ->
                o.tf.nn.conv3d(
                    o.v(1, 2, 2, 2, 1), o.v(2, 2, 1, 1, 2), List.of(1L, 1L, 1L, 1L, 1L), "SAME")),
        op("Erfc", o -> o.tf.math.erfc(o.v(3))),
        op("TopKV2", o -> o.tf.nn.topK(o.v(2, 4), o.tf.constant(2), TInt32.class).values()),
        op("SegmentMean", o -> o.raw("SegmentMean", o.v(3, 2), o.tf.array(0, 0, 2))),
        op(
            "SparseSegmentSum",
            o -> o.raw("SparseSegmentSum", o.v(4, 2), o.tf.array(3, 0, 3), o.tf.array(0, 0, 1))),
        op(
            "SparseSegmentMean",
            o -> o.raw("SparseSegmentMean", o.v(4, 2), o.tf.array(3, 0, 3), o.tf.array(0, 0, 1))),
        op("SparseTensorDenseMatMul", o -> o.sparseProduct(false)),
        op("SparseTensorDenseMatMul of adjoints", o -> o.sparseProduct(true)),
        op("IdentityN", o -> o.tf.identityN(List.of(o.tf.constant(1f), o.v(3))).output().get(1)),
        op("EnsureShape", o -> o.tf.ensureShape(o.v(3), Shape.of(3))),
        op("Snapshot", o -> o.tf.snapshot(o.v(3))),
        op("MulNoNan", o -> o.tf.math.mulNoNan(o.v(2, 3), o.v(3))),
        op("Xlogy", o -> o.tf.math.xlogy(o.v(3), o.v(2, 1))),
        op("OnesLike", o -> twice(o.v(3), x -> y -> o.tf.math.add(x, o.tf.onesLike(y)))),
        op(
            "an op with one input twice",
            o -> twice(o.tf.snapshot(o.v(3)), x -> y -> o.tf.math.mul(x, y))),
        op(
            "an op with an input that depends on another",
            o -> twice(o.tf.snapshot(o.v(3)), x -> y -> o.tf.math.mul(x, o.tf.math.exp(y)))));
  }

  static Stream<Named<Function<On, Operand<?>>>> withIndicesOrOptions() {
    return Stream.of(
        op("Sum", o -> o.tf.sum(o.v(2, 3), o.tf.constant(0))),
        op("Mean", o -> o.tf.math.mean(o.v(2, 3), o.tf.constant(0))),
        op("Max", o -> o.tf.max(o.v(2, 3), o.tf.constant(0))),
        op("Min", o -> o.tf.min(o.v(2, 3), o.tf.constant(0))),
        op("Prod", o -> o.tf.prod(o.v(2, 3), o.tf.array(0))),
        op("Cumsum", o -> o.tf.math.cumsum(o.v(3), o.tf.constant(0))),
        op("Cast", o -> o.tf.dtypes.cast(o.v(3), TFloat64.class)),
        op("Reshape", o -> o.tf.reshape(o.v(2, 3), o.tf.array(-1))),
        op("ExpandDims", o -> o.tf.expandDims(o.v(3), o.tf.constant(0))),
        op("Transpose", o -> o.tf.linalg.transpose(o.v(2, 3), o.tf.array(1, 0))),
        op("Concat", o -> o.tf.concat(List.of(o.v(2), o.v(3)), o.tf.constant(0))),
        op("Pack", o -> o.tf.stack(List.of(o.v(2), o.v(2)))),
        op("Unpack", o -> o.tf.unstack(o.v(2, 3), 2L).output().get(1)),
        op("Split", o -> o.tf.split(o.tf.constant(0), o.v(4), 2L).output().get(1)),
        op("Slice", o -> o.tf.slice(o.v(4), o.tf.array(1), o.tf.array(2))),
        op(
            "StridedSlice",
            o -> o.tf.stridedSlice(o.v(4), o.tf.array(0), o.tf.array(4), o.tf.array(2))),
        op("Tile", o -> o.tf.tile(o.v(2), o.tf.array(3))),
        op("BroadcastTo", o -> o.tf.broadcastTo(o.v(2), o.tf.array(3, 2))),
        op("Pad", o -> o.tf.pad(o.v(2), o.tf.constant(new int[][] {{1, 1}}), o.tf.constant(0f))),
        op("Reverse", o -> o.tf.reverse(o.v(3), o.tf.array(0))),
        op("Gather", o -> o.tf.gather(o.v(3, 2), o.tf.array(2, 2, 0), o.tf.constant(0))),
        op(
            "Gather of long indices",
            o -> o.tf.gather(o.v(3, 2), o.tf.array(2L, 2L, 0L), o.tf.constant(0L))),
        op("GatherNd", o -> o.tf.gatherNd(o.v(3, 2), o.tf.constant(new int[][] {{2, 1}}))),
        op("Select", o -> o.tf.select(o.tf.array(true, false), o.v(2), o.v(2))),
        op("AddN", o -> o.tf.math.addN(List.of(o.v(2), o.v(2)))),
        op("BiasAdd", o -> o.tf.nn.biasAdd(o.v(2, 3), o.v(3))),
        op("Einsum", o -> o.tf.linalg.einsum(List.of(o.v(2, 3), o.v(3)), "ab,b->a")),
        op("Conv2D", o -> o.tf.nn.conv2d(o.v(1, 3, 3, 1), o.v(2, 2, 1, 2), ONES, "SAME")),
        op(
            "DepthwiseConv2dNative",
            o -> o.tf.nn.depthwiseConv2dNative(o.v(1, 3, 3, 2), o.v(2, 2, 2, 1), ONES, "SAME")),
        op("AvgPool", o -> o.tf.nn.avgPool(o.v(1, 2, 2, 1), List.of(1L, 2L, 2L, 1L), ONES, "SAME")),
        op(
            "FusedBatchNorm",
            o -> {
              Operand<TFloat32> none = o.tf.constant(new float[0]);
              return o.tf.nn.fusedBatchNorm(o.v(2, 2, 2, 2), o.v(2), o.v(2), none, none).y();
            }),
        op(
            "UnsortedSegmentSum",
            o -> o.tf.math.unsortedSegmentSum(o.v(3), o.tf.array(1, 0, 1), o.tf.constant(2))));
  }

  private static Operand<?> twice(
      Operand<TFloat32> x,
      Function<Operand<TFloat32>, Function<Operand<TFloat32>, Operand<?>>> op) {
    return op.apply(x).apply(x);
  }

  @ParameterizedTest
  @MethodSource("suppliedByFlotilla")
  void aGradientThatTensorFlowLacksOrCrashesOnIsRight(Function<On, Operand<?>> op) {
    check(op, false);
    check(op, true);
  }

  @ParameterizedTest
  @MethodSource("withIndicesOrOptions")
  @Tag("slow")
  void theGradientOfAnOpWithIndicesOrOptionsIsRight(Function<On, Operand<?>> op) {
    check(op, false);
    check(op, true);
  }

  @Test
  @Tag("slow")
  void everyOpOnFloatsAloneIsDifferentiatedOrRefused() {
    List<String> plain = new ArrayList<>();
    List<String> resource = new ArrayList<>();
    try (Worker worker = Worker.builder().join()) {
      for (OpDef type : TensorFlow.registeredOpList().getOpList()) {
        if (takesFloatsAlone(type) && differentiates(worker, type, false)) {
          plain.add(type.getName());
        }
        if (takesFloatsAlone(type) && differentiates(worker, type, true)) {
          resource.add(type.getName());
        }
      }
    }
    assertThat(plain)
        .containsExactlyElementsOf(resource)
        .contains("Square", "Pow", "MatMul", "Softmax")
        .hasSizeGreaterThan(60);
  }

  @Test
  void aWhileLoopIsRefusedByName() {
    Jobs.alone(bench -> {
      Output<?>[] last =
          bench.graph.whileLoop(
              new Output<?>[] {bench.tf.identity(bench.variable("x", 2)).asOutput()},
              (graph, in, out) -> {
                Ops tf = Ops.create(graph);
                Operand<TFloat32> sum = tf.sum(in[0].expect(TFloat32.class), tf.constant(0));
                out[0] = tf.math.less(sum, tf.constant(9f)).asOutput();
              },
              (graph, in, out) -> out[0] = Ops.create(graph).math.square(in[0]).asOutput(),
              "squaring");
      return assertThatThrownBy(
              () -> bench.optimizer(Strategy.periodic(1)).build().minimize(bench.pull(last[0])))
          .hasMessageContainingAll("squaring", "LocalStep");
    });
  }

  private static void check(Function<On, Operand<?>> op, boolean resource) {
    Jobs.alone(bench -> {
      Ops tf = bench.tf;
      Operand<TFloat32> y =
          tf.reshape(
              tf.dtypes.cast(op.apply(new On(bench, tf, resource, new Random(4))), TFloat32.class),
              tf.array(-1));
      // Each element weighs differently, so that a gradient in the wrong place shows.
      Operand<TFloat32> places =
          tf.dtypes.cast(tf.range(tf.constant(0), tf.size(y), tf.constant(1)), TFloat32.class);
      Operand<TFloat32> loss = tf.nn.l2Loss(tf.math.add(y, tf.math.cos(places)));
      List<GradAndVar<?>> gradients =
          bench.optimizer(Strategy.periodic(1)).build().computeGradients(loss);
      assertThat(gradients).hasSameSizeAs(Var.all(bench.graph));
      FiniteDifferences.check(bench.session(), Map.of(), loss, gradients);
      return 0;
    });
  }

  private static boolean takesFloatsAlone(OpDef op) {
    AttrValue types =
        op.getAttrList().stream()
            .filter(attribute -> attribute.getName().equals("T"))
            .map(OpDef.AttrDef::getAllowedValues)
            .findFirst()
            .orElse(AttrValue.getDefaultInstance());
    return !op.getIsStateful()
        && !op.hasDeprecation()
        && op.getInputArgCount() > 0
        && op.getOutputArgCount() > 0
        && (!types.hasList() || types.getList().getTypeList().contains(DataType.DT_FLOAT))
        && op.getOutputArg(0).getTypeAttr().equals("T")
        && op.getInputArgList().stream()
            .allMatch(in ->
                in.getTypeAttr().equals("T") && in.getNumberAttr().isEmpty() && !in.getIsRef())
        && op.getAttrList().stream().allMatch(a -> a.getName().equals("T") || a.hasDefaultValue());
  }

  private static boolean differentiates(Worker worker, OpDef type, boolean resource) {
    try (Jobs.Bench bench = new Jobs.Bench(worker)) {
      On on = new On(bench, bench.tf, resource, new Random(4));
      Operand<?>[] inputs =
          type.getInputArgList().stream().map(in -> on.v(3, 3)).toArray(Operand<?>[]::new);
      bench
          .optimizer(Strategy.periodic(1))
          .build()
          .minimize(bench.pull(on.raw(type.getName(), inputs)));
      return true;
    } catch (IllegalArgumentException | TensorFlowException refused) {
      return false;
    }
  }
}

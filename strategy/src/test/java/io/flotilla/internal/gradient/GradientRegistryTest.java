package io.flotilla.internal.gradient;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.internal.gradient.rule.Rules;
import io.flotilla.transport.testing.internal.Child;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiFunction;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.TensorFlow;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.internal.c_api.global.tensorflow;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.nn.FusedBatchNorm;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.OpDef;
import org.tensorflow.types.TFloat32;

class GradientRegistryTest {
  private static final Set<DataType> NOT_DIFFERENTIABLE =
      Set.of(DataType.DT_BOOL, DataType.DT_INT32, DataType.DT_INT64, DataType.DT_STRING);

  @Test
  void noOpThatTensorFlowDifferentiatesIsRefused() {
    assertThat(
            TensorFlow.registeredOpList().getOpList().stream()
                .filter(op -> tensorflow.TFJ_HasGradient(op.getName()))
                .filter(op -> mayBeReal(op.getInputArgList()) && mayBeReal(op.getOutputArgList()))
                .map(OpDef::getName)
                .filter(type -> !Rules.cover(type)))
        // These give or take only integers, whose type is an attribute, or are calls.
        .isSubsetOf(
            "BroadcastGradientArgs",
            "ConcatOffset",
            "InvertPermutation",
            "Shape",
            "ShapeN",
            "Size",
            "PartitionedCall",
            "StatefulPartitionedCall");
  }

  @Test
  void noGradientOfTensorFlowsOwnIsTakenForThePrograms() {
    assertThat(TensorFlow.registeredOpList().getOpList())
        .extracting(OpDef::getName)
        .contains("Conv2D")
        .noneMatch(RegisteredGradients::has);
  }

  @Test
  @Tag("slow")
  void aGradientThatTheProgramRegistersIsUsedAlsoWhereWeHaveARule() throws Exception {
    try (Child child = new Child(Child.java(StraightThrough.class), Map.of())) {
      assertThat(child.succeeds()).contains("gradients [2.0, 2.0]");
    }
  }

  /** Registering is for the rest of the process. */
  static final class StraightThrough {
    public static void main(String[] arguments) {
      for (String type : List.of("Round", "BesselI0")) {
        TensorFlow.registerCustomGradient(
            type,
            (tf, op, dy) ->
                List.<Operand<?>>of(
                    tf.math.addN(
                        List.of(
                            dy.get(0).expect(TFloat32.class), dy.get(0).expect(TFloat32.class)))));
      }
      System.out.println(
          "gradients "
              + List.of(slope((tf, x) -> tf.math.round(x)), slope((tf, x) -> tf.math.besselI0(x))));
    }
  }

  @Test
  void anOpWithNoRuleIsRefusedWithItsNameItsTypeAndARemedy() {
    assertThatThrownBy(() -> slope((tf, x) -> tf.withName("wave").math.besselI0(x)))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessageContainingAll("BesselI0 'wave'", "stopGradient", "'x'");
  }

  @Test
  void anInputOrAnOutputThatARuleDoesNotCoverIsRefused() {
    assertThatThrownBy(() -> slope((tf, x) -> tf.math.zeta(x, tf.constant(2f))))
        .hasMessageContainingAll("Zeta", "by its input 0");
    assertThatThrownBy(
            () -> slope((tf, x) -> normalized(tf, x, tf.constant(new float[0]), true).batchMean()))
        .hasMessageContainingAll("FusedBatchNorm", "through its output 1");
  }

  @Test
  void aMovingStatisticGetsNoGradient() {
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Operand<TFloat32> x = tf.withName("x").variable(tf.constant(1f));
      Operand<TFloat32> statistic = tf.identity(tf.variable(tf.array(1f)));
      assertThat(gradients(graph, tf.nn.l2Loss(normalized(tf, x, statistic, false).y())))
          .extracting(pair -> pair.getVariable().op().name())
          .containsExactly("x");
    }
  }

  @Test
  void aBatchOfAnotherSizeThanItsPlaceholderDeclaresHasItsOwnGradient() {
    for (long declared : new long[] {1, 5}) {
      try (Graph graph = new Graph();
          Session session = new Session(graph);
          TFloat32 batch =
              TFloat32.tensorOf(StdArrays.ndCopyOf(new float[][] {{1}, {2}, {3}, {6}}))) {
        Ops tf = Ops.create(graph);
        Operand<TFloat32> x =
            tf.placeholder(TFloat32.class, Placeholder.shape(Shape.of(declared, 1)));
        Operand<TFloat32> weight = tf.variable(tf.constant(new float[][] {{1}}));
        Operand<TFloat32> loss = tf.math.mean(tf.math.mul(x, weight), tf.array(0, 1));
        Operand<?> gradient = gradients(graph, loss).get(0).getGradient();
        session.initialize();
        try (Result result = session.runner().feed(x, batch).fetch(gradient).run()) {
          assertThat(StdArrays.array2dCopyOf((TFloat32) result.get(0)))
              .isDeepEqualTo(new float[][] {{3}});
        }
      }
    }
  }

  private static FusedBatchNorm<TFloat32, TFloat32> normalized(
      Ops tf, Operand<TFloat32> x, Operand<TFloat32> statistic, boolean training) {
    return tf.nn.fusedBatchNorm(
        tf.reshape(x, tf.array(1, 1, 1, 1)),
        tf.array(1f),
        tf.array(0f),
        statistic,
        statistic,
        FusedBatchNorm.isTraining(training));
  }

  private static boolean mayBeReal(List<OpDef.ArgDef> arguments) {
    return arguments.stream()
        .anyMatch(argument -> !NOT_DIFFERENTIABLE.contains(argument.getType()));
  }

  private static List<GradAndVar<?>> gradients(Graph graph, Operand<?> loss) {
    return Gradients.of(graph, loss, any -> true, Set.of());
  }

  private static float slope(BiFunction<Ops, Operand<TFloat32>, Operand<?>> function) {
    try (Graph graph = new Graph();
        Session session = new Session(graph)) {
      Ops tf = Ops.create(graph);
      Operand<?> loss = function.apply(tf, tf.withName("x").variable(tf.constant(1.3f)));
      Operand<?> gradient = gradients(graph, loss).get(0).getGradient();
      session.initialize();
      try (Result result = session.runner().fetch(gradient).run()) {
        return ((TFloat32) result.get(0)).getFloat();
      }
    }
  }
}

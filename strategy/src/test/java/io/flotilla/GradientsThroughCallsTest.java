package io.flotilla;

import static java.util.Collections.nCopies;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Function;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.ConcreteFunction;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Optimizer.GradAndVar;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.StatefulWhile;
import org.tensorflow.op.nn.FusedBatchNorm;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/** Keras's layers, as it writes them, each in a function that the signature's function calls. */
class GradientsThroughCallsTest {
  @TempDir Path directory;

  @Test
  void denseLayersInNestedCalls() {
    PythonModel model = new PythonModel().dense("a", 3, 4).dense("b", 4, 2).dense("unused", 1, 1);
    assertThat(
            trained(
                model,
                f -> {
                  Operand<TFloat32> hidden =
                      f.call(
                              g -> List.of(g.tf.math.tanh(g.dense("a", g.argument(0)))),
                              f.argument(0))
                          .get(0);
                  return f.dense("b", hidden);
                },
                5,
                3))
        .containsExactly("a/kernel", "a/bias", "b/kernel", "b/bias");
  }

  @Test
  void aCallWithSeveralOutputsAndALayerThatIsUsedTwice() {
    assertThat(
            trained(
                new PythonModel().dense("a", 3, 3).dense("b", 3, 3).dense("dropped", 3, 3),
                f -> {
                  List<Operand<TFloat32>> three =
                      f.call(
                          g ->
                              List.of(
                                  g.dense("dropped", g.argument(0)),
                                  g.dense("a", g.argument(0)),
                                  g.dense("b", g.argument(0))),
                          f.argument(0));
                  return f.dense("a", f.tf.math.tanh(f.tf.math.sub(three.get(1), three.get(2))));
                },
                5,
                3))
        .containsExactly("a/kernel", "a/bias", "b/kernel", "b/bias");
  }

  @Test
  void aConvolutionAndBatchNormalizationWhenServingAndWhenTraining() {
    for (boolean training : new boolean[] {false, true}) {
      PythonModel model =
          new PythonModel()
              .weight("conv/kernel", 2, 2, 1, 3)
              .weight("norm/gamma", 3)
              .weight("norm/beta", 3)
              .notTrainable("norm/mean", 3)
              .notTrainable("norm/variance", 3);
      assertThat(trained(model, f -> normalizedConvolution(f, training), 2, 4, 4, 1))
          .containsExactly("conv/kernel", "norm/gamma", "norm/beta");
    }
  }

  /** Keras has XLA compile these, and the copies that are differentiated must run without it. */
  @Test
  void convolutionsWithGroups() {
    assertThat(
            trained(
                new PythonModel().weight("kernel", 2, 2, 2, 6).weight("bias", 6),
                f -> f.tf.nn.biasAdd(grouped(f, 3, 3), f.read("bias")),
                2,
                3,
                3,
                4))
        .containsExactly("kernel", "bias");
    assertThat(
            trained(
                new PythonModel().weight("kernel", 2, 1, 2, 2, 6),
                f -> grouped(f, 3, 2, 3),
                2,
                3,
                2,
                3,
                4))
        .containsExactly("kernel");
  }

  /** Convolves an input that has the given spatial lengths and four channels. */
  private static Operand<TFloat32> grouped(PythonModel.Body f, long... lengths) {
    List<Long> strides = nCopies(lengths.length + 2, 1L);
    return f.compiledCall(
            g -> {
              Operand<TFloat32> x =
                  g.tf.ensureShape(g.argument(0), Shape.of(lengths).prepend(-1).append(4));
              return List.of(
                  lengths.length == 2
                      ? g.tf.nn.conv2d(x, g.read("kernel"), strides, "SAME")
                      : g.tf.nn.conv3d(x, g.read("kernel"), strides, "VALID"));
            },
            f.argument(0))
        .get(0);
  }

  @Test
  void batchNormalizationThatIsNotFusedAndALayerThatKerasHasFrozen() {
    PythonModel model =
        new PythonModel()
            .notTrainable("base/kernel", 3, 3)
            .notTrainable("base/bias", 3)
            .weight("norm/gamma", 3)
            .weight("norm/moving_mean", 3)
            .weight("norm/moving_variance", 3);
    assertThat(
            trained(
                model,
                f ->
                    f.tf.math.mul(
                        f.tf.math.sub(f.dense("base", f.argument(0)), f.read("norm/moving_mean")),
                        f.tf.math.mul(
                            f.tf.math.rsqrt(f.read("norm/moving_variance")), f.read("norm/gamma"))),
                5,
                3))
        .containsExactly("norm/gamma");
  }

  @Test
  void anEmbeddingAndAttention() {
    PythonModel model = new PythonModel().weight("embedding", 6, 4);
    List.of("query", "key", "value").forEach(name -> model.weight(name, 4, 2, 3));
    assertThat(
            trained(
                model,
                f -> {
                  Ops tf = f.tf;
                  Operand<TInt32> words =
                      tf.dtypes.cast(tf.math.mul(f.argument(0), tf.constant(6f)), TInt32.class);
                  Operand<TFloat32> x =
                      tf.resourceGather(f.handle("embedding"), words, TFloat32.class);
                  Function<String, Operand<TFloat32>> heads =
                      name -> tf.linalg.einsum(List.of(x, f.read(name)), "abc,cde->abde");
                  Operand<TFloat32> scores =
                      tf.linalg.einsum(
                          List.of(heads.apply("key"), heads.apply("query")), "aecd,abcd->acbe");
                  return tf.linalg.einsum(
                      List.of(tf.nn.softmax(scores), heads.apply("value")), "acbe,aecd->abcd");
                },
                2,
                5))
        .containsExactly("embedding", "query", "key", "value");
  }

  @Test
  void aLoop() {
    assertThat(
            trained(
                new PythonModel().dense("cell", 3, 3),
                f -> loop(f.tf, f.dense("cell", f.argument(0))),
                5,
                3))
        .containsExactly("cell/kernel", "cell/bias");
  }

  /** Returns a loop that squares a tensor twice. */
  static Operand<TFloat32> loop(Ops tf, Operand<TFloat32> x) {
    List<Operand<?>> state = List.of(tf.constant(0), x);
    try (ConcreteFunction condition =
            PythonModel.define(
                "condition",
                state,
                (in, s) ->
                    List.of(
                        in.math.less(s.get(0).asOutput().expect(TInt32.class), in.constant(2))));
        ConcreteFunction body =
            PythonModel.define(
                "body",
                state,
                (in, s) ->
                    List.of(
                        in.math.add(s.get(0).asOutput().expect(TInt32.class), in.constant(1)),
                        in.math.square(s.get(1))))) {
      return StatefulWhile.create(tf.scope(), state, condition, body)
          .output()
          .get(1)
          .expect(TFloat32.class);
    }
  }

  static Operand<TFloat32> normalizedConvolution(PythonModel.Body f, boolean training) {
    Ops tf = f.tf;
    FusedBatchNorm<TFloat32, TFloat32> norm =
        tf.nn.fusedBatchNorm(
            tf.nn.conv2d(f.argument(0), f.read("conv/kernel"), List.of(1L, 1L, 1L, 1L), "SAME"),
            f.read("norm/gamma"),
            f.read("norm/beta"),
            f.read("norm/mean"),
            f.read("norm/variance"),
            FusedBatchNorm.isTraining(training).exponentialAvgFactor(0.5f));
    List<Op> updates =
        training
            ? List.of(
                tf.assignVariableOp(f.handle("norm/mean"), norm.batchMean()),
                tf.assignVariableOp(f.handle("norm/variance"), norm.batchVariance()))
            : List.of();
    return tf.withControlDependencies(updates).math.sin(norm.y());
  }

  /** Checks each gradient, and returns the names of the variables that have one. */
  private List<String> trained(
      PythonModel model, Function<PythonModel.Body, Operand<TFloat32>> layers, long... input) {
    model.signature(
        "serve",
        List.of("x"),
        f -> List.copyOf(f.call(g -> List.of(layers.apply(g)), f.argument(0))));
    try (Worker worker = Worker.builder().join();
        Loaded loaded = new Loaded(model.write(directory)).feedRandom("serve_x", 3, input)) {
      Operand<TFloat32> loss = loaded.tf.nn.l2Loss(loaded.output("serve"));
      List<GradAndVar<?>> gradients = loaded.optimizer(worker).build().computeGradients(loss);
      FiniteDifferences.check(loaded.session, loaded.feeds, loss, gradients);
      return gradients.stream().map(pair -> pair.getVariable().op().name()).toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}

package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.transport.testing.internal.Together;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Signature;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.VarHandleOp;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.GraphDef;
import org.tensorflow.types.TBfloat16;
import org.tensorflow.types.TFloat16;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.family.TType;

class VariablesTest {
  private static final Strategy EVERY_STEP = Strategy.periodic(1);

  @ParameterizedTest
  @ValueSource(classes = {TFloat32.class, TFloat64.class, TFloat16.class, TBfloat16.class})
  void plainAndResourceVariablesOfEveryFloatTypeAreTrained(Class<? extends TType> type) {
    assertThat(
            Jobs.run(
                3,
                bench -> {
                  Ops init = bench.tf.withInitScope();
                  Operand<?> zeros = init.dtypes.cast(init.constant(new float[2]), type);
                  Variable<?> plain = bench.tf.variable(zeros);
                  VarHandleOp resource = bench.resource("resource", zeros);
                  Variable<TFloat32> single = bench.variable("single", 0);
                  bench.steps(
                      bench
                          .optimizer(EVERY_STEP)
                          .learningRate(0.5f)
                          .build()
                          .minimize(
                              bench.pull(plain, bench.tf.readVariableOp(resource, type), single)),
                      1);
                  return bench.list(plain, resource, single);
                }))
        .containsOnly(List.of(1f, 1f, 1f, 1f, 1f));
  }

  @Test
  void embeddingsOfBothKindsAreTrained() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Operand<TFloat32> zeros = tf.withInitScope().constant(new float[3][1]);
                  Variable<TFloat32> plain = tf.variable(zeros);
                  VarHandleOp resource = bench.resource("table", zeros);
                  Operand<TInt32> rows = tf.array(bench.rank, bench.rank);
                  Operand<TFloat32> loss =
                      bench.pull(
                          tf.gather(plain, rows, tf.constant(0)),
                          tf.resourceGather(resource, rows, TFloat32.class));
                  bench.steps(
                      bench.optimizer(EVERY_STEP).learningRate(0.5f).build().minimize(loss), 1);
                  return bench.list(plain, resource);
                }))
        .containsOnly(List.of(0.5f, 1f, 0f, 0.5f, 1f, 0f));
  }

  @Test
  void statisticsAreAveragedAndCountersFrozenAndPrivateVariablesAreNot() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Variable<TFloat32> statistic = bench.variable("statistic", 0);
                  Variable<TInt32> counter = tf.variable(tf.withInitScope().constant(0));
                  Variable<TFloat32> unused = bench.variable("unused", Float.NEGATIVE_INFINITY);
                  Variable<TFloat32> frozen = bench.variable("frozen", 7);
                  Variable<TFloat32> own = bench.variable("own", bench.rank * 4);
                  Variable<TFloat32> stopped = bench.variable("stopped", 3);
                  Variable<TFloat32> x = bench.variable("x", 0);
                  Ops updated =
                      tf.withControlDependencies(
                          tf.assignAdd(statistic, tf.array(bench.rank * 2f)),
                          tf.assignAdd(counter, tf.constant(bench.rank)));
                  Operand<TFloat32> loss =
                      updated.identity(bench.pull(x, frozen, own, tf.stopGradient(stopped)));
                  bench.steps(
                      bench
                          .optimizer(EVERY_STEP)
                          .learningRate(0.5f)
                          .freeze(frozen)
                          .keepPrivate(own)
                          .build()
                          .minimize(loss),
                      1);
                  return bench.list(statistic, counter, unused, frozen, own, stopped, x);
                }))
        .containsExactly(
            List.of(1f, 0f, Float.NEGATIVE_INFINITY, 7f, 0.5f, 3f, 0.75f),
            List.of(1f, 1f, Float.NEGATIVE_INFINITY, 7f, 3f, 3f, 0.75f));
  }

  @Test
  void anUpdateBuiltTooLateIsNamedAndStillSynchronized() {
    String log =
        Together.logged(() ->
            assertThat(
                    Jobs.run(
                        2,
                        bench -> {
                          Variable<TFloat32> statistic = bench.variable("statistic", 0);
                          LocalMomentum optimizer = bench.optimizer(EVERY_STEP).build();
                          Op train = optimizer.minimize(bench.pull(bench.variable("x", 0)));
                          bench.steps(
                              bench
                                  .tf
                                  .withControlDependencies(
                                      train,
                                      bench.tf.assignAdd(
                                          statistic, bench.tf.array(bench.rank * 1f)))
                                  .noOp(),
                              4);
                          optimizer.synchronize(bench.session());
                          return bench.list(statistic);
                        }))
                .containsOnly(List.of(2f)));
    assertThat(log).contains("update [statistic] were built after");
  }

  @Test
  void whatIsUnsupportedIsRefusedByNameWhenTheGraphIsBuilt() {
    Jobs.alone(bench -> {
      Ops tf = bench.tf;
      LocalMomentum optimizer = bench.optimizer(EVERY_STEP).build();
      Variable<TFloat32> shapeless =
          tf.withName("shapeless").variable(Shape.of(-1), TFloat32.class);
      assertThatThrownBy(() -> optimizer.minimize(bench.pull(shapeless)))
          .hasMessageContaining("'shapeless' has the shape");
      assertThatThrownBy(() -> optimizer.minimize(tf.withName("flat").constant(1f)))
          .hasMessageContaining("reaches the loss 'flat'");
      assertThatThrownBy(
              () -> bench.optimizer(EVERY_STEP).freeze(tf.withName("fixed").constant(1f)))
          .hasMessageContaining("'fixed' is a Const");
      Operand<TFloat32> logits = tf.reshape(bench.variable("logits", 1, 2), tf.array(1, 2));
      Operand<TFloat32> noGradient = tf.nn.l2Loss(tf.math.besselI0(logits));
      assertThatThrownBy(() -> optimizer.minimize(noGradient))
          .hasMessageContaining("logits")
          .hasMessageContaining("BesselI0");
      tf.withName("a").varHandleOp(TFloat32.class, Shape.scalar());
      tf.withName("b").varHandleOp(TFloat32.class, Shape.scalar());
      return assertThatThrownBy(() -> optimizer.minimize(bench.pull(logits)))
          .hasMessageContaining("'a' and 'b' are one and the same");
    });
  }

  @Test
  void aGraphImportedFromAGraphDefTrains() {
    GraphDef definition =
        Jobs.alone(bench -> {
          bench
              .tf
              .withSubScope("layer")
              .withName("w")
              .variable(bench.tf.withInitScope().constant(0f));
          bench.variable("unused", 1);
          return bench.graph.toGraphDef();
        });
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  bench.graph.importGraphDef(definition);
                  Output<?> w = bench.graph.outputOrThrow("layer/w");
                  bench.steps(
                      bench
                          .optimizer(EVERY_STEP)
                          .learningRate(0.5f)
                          .build()
                          .minimize(bench.pull(w)),
                      1);
                  assertThat(bench.worker.snapshot().bytesSent()).isEqualTo(8);
                  return bench.list(w);
                }))
        .containsOnly(List.of(0.75f));
  }

  @Test
  void aLoadedSavedModelTrains(@TempDir Path directory) {
    Jobs.alone(bench -> {
      Signature signature =
          Signature.builder()
              .output("y", bench.tf.withName("y").identity(bench.variable("w", 4)))
              .build();
      SavedModelBundle.exporter(directory.toString())
          .withSession(bench.session())
          .withSignature(signature)
          .export();
      return 0;
    });
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  try (SavedModelBundle model =
                      SavedModelBundle.load(directory.toString(), "serve")) {
                    Ops tf = Ops.create(model.graph());
                    Operand<TFloat32> loss =
                        tf.nn.l2Loss(
                            tf.math.sub(
                                model.graph().outputOrThrow("y").expect(TFloat32.class),
                                tf.constant(2f * bench.rank)));
                    Op train =
                        LocalMomentum.builder(model.graph())
                            .worker(bench.worker)
                            .learningRate(0.5f)
                            .strategy(EVERY_STEP)
                            .build()
                            .minimize(loss);
                    model.session().initialize();
                    model.session().run(train);
                    try (Result result = model.call(Map.of())) {
                      return ((TFloat32) result.get(0)).getFloat(0);
                    }
                  }
                }))
        .containsOnly(2.5f);
  }

  /** One tensor of 2.2 GB on each of two workers. With its copy, that needs 9 GB of memory. */
  @Test
  @Tag("large")
  void stateOverTwoGigabytesIsAveraged() {
    long rows = 270_000;
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Ops init = tf.withInitScope();
                  Variable<TFloat32> table =
                      tf.variable(init.fill(init.array(rows, 2048L), init.constant(1f)));
                  Operand<TInt64> ends = tf.array(0L, rows / 2, rows - 1);
                  Op update = tf.scatterAdd(table, ends, tf.constant(bench.rank * 4f));
                  bench.steps(
                      bench
                          .optimizer(EVERY_STEP)
                          .build()
                          .minimize(
                              tf.withControlDependencies(update)
                                  .identity(bench.pull(bench.variable("x", 0)))),
                      1);
                  assertThat(bench.worker.snapshot().bytesSent()).isGreaterThan(1L << 31);
                  return Set.copyOf(bench.list(tf.gather(table, ends, tf.constant(0))));
                }))
        .containsOnly(Set.of(3f));
  }
}

package io.flotilla.ops.internal;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.sun.jna.NativeLibrary;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.ops.internal.capi.Wiring;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.RunOptions;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;

class ExchangeTest {
  private final Graph graph = new Graph();
  private final Ops tf = Ops.create(graph);
  private final Handlers handlers = new Handlers();
  private final ExecutorService executor = Executors.newCachedThreadPool();

  @AfterEach
  void close() {
    executor.shutdownNow();
    handlers.close();
    graph.close();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void theHandlerFillsSomeOutputsAndTheRestPassThrough(boolean detached) {
    List<Output<?>> outputs =
        exchange(
            detached,
            tensors ->
                tensors
                    .get(0)
                    .out()
                    .putFloat(0, tensors.get(0).in().getFloat(0) + tensors.get(1).in().getLong(0)));
    try (Session session = new Session(graph);
        Result result = session.runner().fetch(outputs.get(0)).fetch(outputs.get(1)).run()) {
      assertThat(((TFloat32) result.get(0)).getFloat()).isEqualTo(8.5f);
      assertThat(((TInt64) result.get(1)).getLong()).isEqualTo(7);
    }
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void evenAnErrorComesOutOfSessionRunAndTheSessionLivesOn(boolean detached) {
    AtomicInteger calls = new AtomicInteger();
    Output<?> output =
        exchange(
                detached,
                tensors -> {
                  if (calls.incrementAndGet() == 1) {
                    throw new StackOverflowError("deep ü");
                  }
                })
            .get(1);
    try (Session session = new Session(graph)) {
      assertThatThrownBy(() -> session.run(output))
          .isInstanceOf(TensorFlowException.class)
          .hasMessageContaining("StackOverflowError: deep");
      session.run(output);
      handlers.close();
      assertThatThrownBy(() -> session.run(output)).hasMessageContaining("has been closed");
    }
    assertThat(calls).hasValue(2);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aVariableChangesInPlaceOnlyIfTheHandlerReturns(boolean detached) {
    Variable<TFloat32> variable = tf.variable(tf.withInitScope().constant(2f));
    List<HostTensor> views = new CopyOnWriteArrayList<>();
    Wiring wiring = new Wiring(2, 1, i -> i == 0);
    List<Output<?>> outputs =
        exchange(
            detached,
            List.of(variable, tf.constant(10f)),
            wiring,
            tensors -> {
              views.add(tensors.get(0));
              float sum = tensors.get(0).in().getFloat(0) + tensors.get(1).in().getFloat(0);
              tensors.get(0).out().putFloat(0, sum);
              tensors.get(1).out().putFloat(0, -sum);
              if (views.size() == 2) {
                throw new IllegalStateException("half way");
              }
            });
    assertThat(outputs).hasSize(1);
    try (Session session = new Session(graph)) {
      assertThat(value(session, outputs.get(0))).isEqualTo(-12);
      assertThatThrownBy(() -> value(session, outputs.get(0))).hasMessageContaining("half way");
      assertThat(value(session, variable)).isEqualTo(12);
      assertThat(value(session, outputs.get(0))).isEqualTo(-22);
      assertThat(value(session, variable)).isEqualTo(22);
      wiring.freeSpareMemory();
      assertThat(value(session, outputs.get(0))).isEqualTo(-32);
      assertThat(value(session, variable)).isEqualTo(32);
    }
    assertThat(views.get(2)).isSameAs(views.get(0)).isNotSameAs(views.get(3));
  }

  @Test
  @EnabledOnOs(OS.LINUX)
  void registeringTheOpMakesNoneOfTensorFlowsSymbolsGlobal() {
    Exchange.register();
    assertThatThrownBy(() -> NativeLibrary.getProcess().getFunction("TF_NewKernelBuilder"))
        .isInstanceOf(UnsatisfiedLinkError.class);
  }

  @Test
  void aRunThatTimedOutChangesNoVariableLater() throws Exception {
    Variable<TFloat32> variable = tf.variable(tf.withInitScope().constant(2f));
    CountDownLatch timedOut = new CountDownLatch(1);
    Output<?> output =
        exchange(
                true,
                List.of(tf.constant(0f), variable),
                new Wiring(2, 0, i -> i == 1),
                tensors -> {
                  assertThatCode(() -> timedOut.await(60, SECONDS)).doesNotThrowAnyException();
                  tensors.get(1).out().putFloat(0, 3);
                })
            .get(0);
    try (Session session = new Session(graph)) {
      RunOptions brief = RunOptions.newBuilder().setTimeoutInMs(1500).build();
      assertThatThrownBy(() -> session.runner().addTarget(output).setOptions(brief).run())
          .hasMessageContaining("Timed out");
      timedOut.countDown();
      executor.shutdown();
      assertThat(executor.awaitTermination(60, SECONDS)).isTrue();
      assertThat(value(session, variable)).isEqualTo(2);
    }
  }

  @Test
  void detachedHandlersWaitForEachOtherOnOneInterOpThread() {
    CyclicBarrier all = new CyclicBarrier(6);
    AtomicInteger passed = new AtomicInteger();
    List<Op> exchanges =
        Stream.generate(() ->
                (Op)
                    exchange(
                            true,
                            tensors -> {
                              assertThatCode(() -> all.await(60, SECONDS))
                                  .doesNotThrowAnyException();
                              passed.incrementAndGet();
                            })
                        .get(1))
            .limit(6)
            .toList();
    Op together = tf.withControlDependencies(exchanges).noOp();
    try (Session session =
        new Session(
            graph,
            ConfigProto.newBuilder()
                .setUsePerSessionThreads(true)
                .setInterOpParallelismThreads(1)
                .build())) {
      session.run(together);
    }
    assertThat(passed).hasValue(6);
  }

  @Test
  void aSessionMayCloseWhileAHandlerStillRuns() throws Exception {
    CountDownLatch closed = new CountDownLatch(1);
    CompletableFuture<Float> read = new CompletableFuture<>();
    Output<?> output =
        exchange(
                true,
                tensors -> {
                  assertThatCode(() -> closed.await(60, SECONDS)).doesNotThrowAnyException();
                  read.complete(tensors.get(0).in().getFloat(0));
                })
            .get(0);
    try (Session session = new Session(graph)) {
      RunOptions brief = RunOptions.newBuilder().setTimeoutInMs(1500).build();
      assertThatThrownBy(() -> session.runner().addTarget(output).setOptions(brief).run())
          .hasMessageContaining("Timed out");
    } finally {
      closed.countDown();
    }
    assertThat(read.get(60, SECONDS)).isEqualTo(1.5f);
    executor.shutdown();
    assertThat(executor.awaitTermination(60, SECONDS)).isTrue();
  }

  private List<Output<?>> exchange(boolean detached, Handler handler) {
    List<Operand<?>> inputs =
        List.of(tf.constant(1.5f), tf.constant(7L), tf.constant(new float[0]));
    return exchange(detached, inputs, new Wiring(3, 1, none -> false), handler);
  }

  private List<Output<?>> exchange(
      boolean detached, List<Operand<?>> inputs, Wiring wiring, Handler handler) {
    return (detached
            ? Exchange.createDetached(tf.scope(), inputs, wiring, handlers, handler, executor)
            : Exchange.create(tf.scope(), inputs, wiring, handlers, handler))
        .outputs();
  }

  private static float value(Session session, Operand<?> scalar) {
    try (Result result = session.runner().fetch(scalar).run()) {
      return ((TFloat32) result.get(0)).getFloat();
    }
  }
}

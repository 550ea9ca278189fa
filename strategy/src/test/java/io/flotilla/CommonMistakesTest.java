package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Together;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Operand;
import org.tensorflow.framework.data.Dataset;
import org.tensorflow.framework.data.DatasetIterator;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;

class CommonMistakesTest {
  private static final String SAME_BATCHES = "reading the same batches";
  private static final String NOT_SYNCHRONIZED = "has ended without synchronize";

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void identicalBatchesAreNoticedThroughDropout(boolean sharded) {
    String log =
        Together.logged(() ->
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Operand<TFloat32> x = tf.placeholder(TFloat32.class);
                  Operand<TFloat32> dropped =
                      tf.math.mul(
                          tf.math.mul(x, bench.variable("w", 1, 1)),
                          tf.random.randomUniform(tf.array(2), TFloat32.class));
                  Op train =
                      bench.optimizer(Strategy.periodic(1)).build().minimize(tf.nn.l2Loss(dropped));
                  try (TFloat32 batch = TFloat32.vectorOf(1, sharded ? bench.rank : 2)) {
                    bench.session().runner().feed(x, batch).addTarget(train).run().close();
                  }
                  return 0;
                }));
    assertThat(log.contains(SAME_BATCHES)).isNotEqualTo(sharded);
    assertThat(log).doesNotContain(NOT_SYNCHRONIZED);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aJobThatEndsWithModelsThatDifferIsTold(boolean synchronizes) {
    String log =
        Together.logged(() ->
            Jobs.run(
                2,
                bench -> {
                  bench.steps(
                      bench
                          .optimizer(Strategy.periodic(2))
                          .build()
                          .minimize(bench.pull(bench.variable("x", 0))),
                      3);
                  if (synchronizes) {
                    bench.worker.synchronize(bench.session());
                  }
                  return 0;
                }));
    assertThat(log.contains(NOT_SYNCHRONIZED)).isNotEqualTo(synchronizes);
  }

  @Test
  void aDatasetIsSharded() {
    assertThat(
            Jobs.run(
                2,
                bench -> {
                  Ops tf = bench.tf;
                  Dataset all =
                      Dataset.fromTensorSlices(
                          tf, List.of(tf.array(0f, 1f, 2f, 3f, 4f)), List.of(TFloat32.class));
                  DatasetIterator iterator =
                      Shards.of(all, bench.worker).batch(2).makeInitializeableIterator();
                  bench.steps(iterator.getInitializer(), 1);
                  return bench.list(iterator.getNext().get(0));
                }))
        .containsExactly(List.of(0f, 2f), List.of(1f, 3f));
  }
}

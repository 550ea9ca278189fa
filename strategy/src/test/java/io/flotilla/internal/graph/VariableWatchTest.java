package io.flotilla.internal.graph;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;
import org.tensorflow.Graph;
import org.tensorflow.op.Ops;

class VariableWatchTest {
  @Test
  void aLaterVariableIsNoticedAndNoOtherOp() {
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      tf.variable(tf.constant(1f));
      VariableWatch watch = new VariableWatch(graph, tf);
      for (int i = 0; i < 4; i++) {
        assertThat(watch.hasMore()).isFalse();
        assertThat(watch.hasMore()).isFalse();
        tf.constant(i);
      }
      tf.variable(tf.constant(2f));
      assertThat(watch.hasMore()).isTrue();
    }
  }
}

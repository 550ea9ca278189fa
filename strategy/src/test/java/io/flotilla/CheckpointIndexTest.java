package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.internal.graph.Saver;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.tensorflow.Graph;
import org.tensorflow.Session;
import org.tensorflow.op.Ops;

class CheckpointIndexTest {
  /** Long keys need varints of two bytes, and 3,000 of them fill several blocks of the index. */
  @ParameterizedTest
  @ValueSource(ints = {1, 17, 3000})
  void listsTheKeysThatTensorFlowWrote(int count, @TempDir Path directory) {
    Random random = new Random(count);
    List<String> keys = new ArrayList<>();
    for (int i = 0; i < count; i++) {
      keys.add("layer/".repeat(random.nextInt(40)) + i + "-é".repeat(random.nextInt(150)));
    }
    Path prefix = directory.resolve("many");
    try (Graph graph = new Graph();
        Session session = new Session(graph)) {
      Ops tf = Ops.create(graph);
      session.run(
          Saver.write(
              tf,
              tf.constant(prefix.toString()),
              keys,
              Collections.nCopies(count, tf.constant(1f))));
    }
    assertThat(Stored.keys(prefix)).isEqualTo(keys.stream().sorted().toList());
  }
}

package io.flotilla;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import io.flotilla.transport.testing.internal.Child;
import java.io.File;
import org.junit.jupiter.api.Test;
import org.tensorflow.op.Op;

class WarningsTest {
  /** Both workers have the same loss, which earns a warning. */
  static final class Program {
    public static void main(String[] arguments) {
      Jobs.run(
          2,
          bench -> {
            Op train =
                bench
                    .optimizer(Strategy.periodic(2))
                    .build()
                    .minimize(bench.tf.nn.l2Loss(bench.variable("x", 1, 2)));
            bench.steps(train, 2);
            return 0;
          });
    }

    private Program() {}
  }

  @Test
  void aProgramWithNoLoggingBackendSeesOnlyTheWarnings() throws Exception {
    String classPath =
        Splitter.on(File.pathSeparatorChar)
            .splitToStream(System.getProperty("java.class.path"))
            .filter(entry -> !entry.contains("slf4j-simple"))
            .collect(joining(File.pathSeparator));
    assertThat(Child.run(Child.java(), "-cp", classPath, Program.class.getName()))
        .contains("No SLF4J providers", "Flotilla WARN: The state of rank 1 was identical")
        .doesNotContain("Joined as");
  }
}

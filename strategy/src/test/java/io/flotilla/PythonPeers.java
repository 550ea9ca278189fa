package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** Starts the tests' Python scripts, in the environment that .ci/python-peers has made. */
final class PythonPeers {
  private PythonPeers() {}

  static Child start(String script, String... arguments) throws IOException {
    String python = System.getProperty("python");
    assertThat(python).as("the property python, which .ci/python-peers sets").isNotNull();
    List<String> command = new ArrayList<>(List.of(python, "src/test/python/" + script));
    command.addAll(List.of(arguments));
    return new Child(command, Map.of("AWS_EC2_METADATA_DISABLED", "true"));
  }
}

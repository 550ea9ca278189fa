package io.flotilla.transport.internal.group;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.agrona.CloseHelper;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Far more workers than cores starve each other, and must not take that for silence. */
@Tag("large")
class ManyProcessesTest {
  static final class Program {
    public static void main(String[] arguments) {
      try (Group group = new GroupSettings(Map.of()).join(null)) {
        Communicator communicator = group.openCommunicator();
        float sum = 0;
        for (int round = 0; round < 20; round++) {
          sum += Groups.average(communicator, new float[] {group.rank()})[0];
        }
        System.out.println("sum " + sum);
      }
    }
  }

  @Test
  void thirtyTwoProcessesAverageOnDefaultSettings() throws Exception {
    String rendezvous = Together.freeAddress();
    List<String> command =
        List.of(
            Child.java(), "-cp", System.getProperty("java.class.path"), Program.class.getName());
    List<Child> workers = new ArrayList<>();
    try {
      for (int rank = 0; rank < 32; rank++) {
        workers.add(
            new Child(
                command,
                Map.of(
                    "FLOTILLA_RANK",
                    "" + rank,
                    "FLOTILLA_SIZE",
                    "32",
                    "FLOTILLA_RENDEZVOUS",
                    rendezvous)));
      }
      for (Child worker : workers) {
        assertThat(worker.succeeds()).contains("sum 310.0");
      }
    } finally {
      CloseHelper.closeAll(workers);
    }
  }
}

package io.flotilla.transport.internal.group;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.within;

import com.google.common.primitives.Floats;
import com.google.common.reflect.Reflection;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.util.ScratchDirectory;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.UnaryOperator;
import org.agrona.CloseHelper;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Real processes over UDP, killed and paused at chosen points. */
class SignalsTest {
  private static final int LENGTH = 40_000;
  private static final int ROUNDS = 6;

  /**
   * Averages its rank plus the round, and stops dead after a chosen number of messages of round 3.
   */
  static final class Program {
    public static void main(String[] arguments) throws Exception {
      Settings settings = Settings.of(Map.of(), System.getenv());
      AtomicInteger untilStop = new AtomicInteger(-1);
      try (Group group =
          Group.join(settings, stalling(Providers.find(settings), untilStop), null)) {
        Communicator communicator = group.openCommunicator();
        for (int round = 1; round <= ROUNDS; round++) {
          untilStop.set(round == 3 ? Integer.parseInt(arguments[0]) : -1);
          float[] values = new float[LENGTH];
          Arrays.fill(values, group.rank() + round);
          System.out.println(
              "round "
                  + round
                  + ": "
                  + Set.copyOf(Floats.asList(Groups.average(communicator, values))));
        }
        System.out.println("generation " + group.generation());
      } catch (IllegalStateException e) {
        System.out.println(e.getMessage());
      }
    }

    private static TransportProvider stalling(TransportProvider real, AtomicInteger untilStop) {
      return wrap(
          TransportProvider.class,
          real,
          "open",
          transport ->
              wrap(
                  Transport.class,
                  transport,
                  "openOutbox",
                  outbox ->
                      wrap(
                          Outbox.class,
                          outbox,
                          "claim",
                          room -> {
                            if (room != null && untilStop.getAndDecrement() == 0) {
                              System.out.println("at the chosen point");
                              assertThatCode(System.in::read).doesNotThrowAnyException();
                            }
                            return room;
                          })));
    }

    private static <T> T wrap(
        Class<T> type, Object real, String name, UnaryOperator<Object> after) {
      return Reflection.newProxy(
          type,
          (proxy, method, values) ->
              method.getName().equals(name)
                  ? after.apply(method.invoke(real, values))
                  : method.invoke(real, values));
    }

    private Program() {}
  }

  private final List<Child> workers = new ArrayList<>();

  @AfterEach
  void stop() {
    CloseHelper.closeAll(workers);
    ScratchDirectory.sweep(ScratchDirectory.SHARED_MEMORY);
  }

  /** A worker of four sends three messages of sums, three of means, and then the barrier's. */
  @ParameterizedTest
  @CsvSource({"2,0", "0,2", "1,4", "3,5", "3,6", "0,7"})
  @Tag("slow")
  void survivorsHoldOneWholeResultWhereverAWorkerDies(int victim, int messages) throws Exception {
    start(4, Map.of(victim, messages), "FLOTILLA_MIN_WORKERS", "2");
    workers.get(victim).awaitOutput("chosen point");
    workers.get(victim).process().destroyForcibly();
    float without = (6 - victim) / 3f;
    String output = outputOfAllBut(victim);
    assertThat(output)
        .containsAnyOf("round 3: [4.5]", "round 3: [" + (6 - victim + 9) / 3f + "]")
        .contains("generation 1");
    assertThat(Float.parseFloat(output.replaceFirst("(?s).*round 6: \\[(.*?)].*", "$1")))
        .isCloseTo(6 + without, within(1e-5f));
  }

  @Test
  @Tag("slow")
  void twoMayDieAtOnce() throws Exception {
    start(4, Map.of(0, 0, 1, 0), "FLOTILLA_MIN_WORKERS", "2");
    workers.get(0).awaitOutput("chosen point");
    workers.get(1).awaitOutput("chosen point");
    List.of(0, 1).forEach(rank -> workers.get(rank).process().destroyForcibly());
    assertThat(outputOfAllBut(0, 1)).contains("round 3: [5.5]", "round 6: [8.5]");
  }

  @Test
  void tooFewSurvivorsFail() throws Exception {
    start(3, Map.of(1, 1), "FLOTILLA_MIN_WORKERS", "3");
    workers.get(1).awaitOutput("chosen point");
    workers.get(1).process().destroyForcibly();
    assertThat(List.of(workers.get(0).succeeds(), workers.get(2).succeeds()))
        .allMatch(
            output -> output.contains("FLOTILLA_MIN_WORKERS") && output.contains("rank 1 died"));
  }

  @Test
  @Tag("slow")
  void aPauseShorterThanTheTimeoutChangesNothing() throws Exception {
    start(3, Map.of(1, 1), "FLOTILLA_TIMEOUT", "20s");
    pause(1);
    Thread.sleep(1500);
    resume(1);
    workers.get(1).succeeds();
    assertThat(outputOfAllBut(1)).contains("round 3: [4.0]", "round 6: [7.0]", "generation 0");
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "2"})
  @Tag("slow")
  void aLongerPauseIsADeathAndTheSleeperLearnsOfIt(String minWorkers) throws Exception {
    start(3, Map.of(0, 1), "FLOTILLA_MIN_WORKERS", minWorkers);
    pause(0);
    List<String> others = List.of(workers.get(1).succeeds(), workers.get(2).succeeds());
    assertThat(others)
        .allMatch(output ->
            output.contains(minWorkers.isEmpty() ? "rank 0 has been silent" : "round 3: [4.5]"));
    resume(0);
    assertThat(workers.get(0).succeeds()).contains("Rank 0 cannot go on").doesNotContain("round 3");
  }

  private void start(int size, Map<Integer, Integer> stops, String variable, String value)
      throws IOException {
    Map<String, String> environment =
        new HashMap<>(
            Map.of(
                "FLOTILLA_SIZE",
                "" + size,
                "FLOTILLA_RENDEZVOUS",
                Together.freeAddress(),
                "FLOTILLA_TRANSPORT",
                "aeron-udp",
                "FLOTILLA_TIMEOUT",
                "4s",
                "FLOTILLA_JOIN_TIMEOUT",
                "2m"));
    environment.put(variable, value);
    for (int rank = 0; rank < size; rank++) {
      environment.put("FLOTILLA_RANK", "" + rank);
      workers.add(
          new Child(Child.java(Program.class, "" + stops.getOrDefault(rank, -1)), environment));
    }
  }

  private void pause(int rank) throws Exception {
    workers.get(rank).awaitOutput("chosen point");
    workers.get(rank).signal("STOP");
  }

  private void resume(int rank) throws Exception {
    workers.get(rank).process().getOutputStream().close();
    workers.get(rank).signal("CONT");
  }

  /** Returns what the other workers printed of their rounds, which must be the same on each. */
  private String outputOfAllBut(Integer... victims) throws Exception {
    Set<String> outputs = new HashSet<>();
    for (int rank = 0; rank < workers.size(); rank++) {
      if (!List.of(victims).contains(rank)) {
        outputs.add(
            workers
                .get(rank)
                .succeeds()
                .lines()
                .filter(line -> !line.startsWith("WARNING"))
                .collect(joining("\n")));
      }
    }
    assertThat(outputs).hasSize(1);
    return outputs.iterator().next();
  }
}

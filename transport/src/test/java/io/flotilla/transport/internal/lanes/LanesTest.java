package io.flotilla.transport.internal.lanes;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.function.BooleanSupplier;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Whole groups on real lanes. */
class LanesTest {
  private static final int LENGTH = 500_000;
  private static final int MOST_ROUNDS = 600;
  private static final long BULK = 500_000;

  @ParameterizedTest
  @CsvSource({
    "tcp, 1, 1, 1 lane",
    "tcp, 1, 3, 1 lane",
    "tcp, 4, 3, 3 lanes on .* 1 in use now",
    "aeron-udp, 2, 2, UDP .*; 2 lanes on .*",
    "aeron, 2, 2, shared memory"
  })
  void twoWorkersHaveTheLanesOfTheOneWithFewer(
      String transport, int first, int second, String description) {
    List<float[]> means =
        Groups.run(
            2,
            Providers.all().get(transport),
            rank -> Map.of(Setting.TRANSPORT_OPTIONS, "lanes=" + (rank == 0 ? first : second)),
            group -> {
              Communicator communicator = group.openCommunicator();
              float[] mean = Groups.average(communicator, Groups.values(1, group.rank(), 50_000));
              assertThat(group.describeLinks().get(1 - group.rank())).matches(description);
              Groups.average(communicator, new float[1]); // Nobody leaves before both have looked.
              return mean;
            });
    Groups.assertMean(means, 1, 50_000);
  }

  @Test
  void lanesHaveThreadsOnlyWhereThereAreCoresAndTheseSleepBetweenRounds() {
    List<LimitedLanes> workers = List.of(new LimitedLanes("tcp", 8), new LimitedLanes("tcp", 2));
    run(
        workers,
        List.of(4, 4),
        group -> {
          Communicator communicator = group.openCommunicator();
          for (int round = 0; round < 3; round++) {
            Groups.average(communicator, new float[20_000]);
            Thread sender = workers.get(group.rank()).senders.iterator().next();
            if (group.rank() == 0) {
              assertThat(sender.getName()).isEqualTo("flotilla-lane");
              Together.await("its sleep", () -> sender.getState() == Thread.State.WAITING);
            } else {
              assertThat(sender).isSameAs(Thread.currentThread());
            }
          }
          return 0;
        });
    assertThat(workers.get(0).senders).hasSize(1).noneMatch(Thread::isAlive);
  }

  @Tag("slow")
  @ParameterizedTest
  @CsvSource({"tcp", "aeron"})
  void unlikeWorkersSpreadOverTheirLanesWithTheSameBitsAndAKeyForEach(String transport) {
    List<LimitedLanes> workers =
        IntStream.of(8, 2, 3).mapToObj(cores -> new LimitedLanes(transport, cores)).toList();
    List<float[]> expected = onOneLane(3);
    run(
        workers,
        List.of(4, 4, 3),
        group ->
            averageUntil(
                group.openCommunicator(),
                group.rank(),
                expected.get(0),
                () -> lanesUsed(workers).equals(List.of(4L, 3L, 3L))));
    assertThat(workers.get(0).senders).hasSize(4);
    assertThat(workers.get(1).senders).hasSize(1);
    assertThat(workers.get(2).senders).hasSize(2);
    // Every lane begins with the same greeting, and every way back with the same request.
    assertThat(workers.stream().flatMap(worker -> worker.firstMessages.stream()))
        .hasSize(4 + 3 + 3 + 3)
        .doesNotHaveDuplicates();
  }

  @Tag("slow")
  @Test
  void aLaneThatCannotOpenIsDoneWithout() {
    List<LimitedLanes> workers = List.of(new LimitedLanes("tcp", 8), new LimitedLanes("tcp", 2));
    workers.get(0).shut = 2;
    float[] expected = onOneLane(2).get(0);
    run(
        workers,
        List.of(4, 4),
        group ->
            averageUntil(
                group.openCommunicator(),
                group.rank(),
                expected,
                () -> lanesUsed(workers).equals(List.of(2L, 4L))));
  }

  /** The death leaves messages of an abandoned attempt on every lane between the survivors. */
  @Tag("slow")
  @ParameterizedTest
  @CsvSource({"tcp, 2", "aeron, 8"})
  void survivorsGoOnAfterADeathInMidRound(String transport, int cores) {
    List<LimitedLanes> workers =
        IntStream.range(0, 3).mapToObj(rank -> new LimitedLanes(transport, cores)).toList();
    float[] ofThree = onOneLane(3).get(0);
    float[] ofTwo = onOneLane(2).get(0);
    run(
        workers,
        List.of(2, 2, 2),
        group -> {
          Communicator communicator = group.openCommunicator();
          float[] values = Groups.values(1, group.rank(), LENGTH);
          averageUntil(
              communicator,
              group.rank(),
              ofThree,
              () -> lanesUsed(workers).equals(List.of(2L, 2L, 2L)));
          long before = workers.get(0).bytes.get(0).get();
          Groups.average(communicator, new float[1]);
          if (group.rank() < 2) {
            assertThat(Arrays.mismatch(Groups.average(communicator, values), ofTwo)).isEqualTo(-1);
          } else {
            Together.await("a round", () -> workers.get(0).bytes.get(0).get() > before + 50_000);
            group.fail(Kind.BROKEN, "it died for this test");
          }
          return 0;
        });
  }

  private static List<Long> lanesUsed(List<LimitedLanes> workers) {
    return workers.stream()
        .map(worker -> worker.bytes.stream().filter(sent -> sent.get() > BULK).count())
        .toList();
  }

  private static List<float[]> onOneLane(int size) {
    return Groups.run(
        size,
        Providers.all().get("memory"),
        rank -> Map.of(),
        group -> Groups.average(group.openCommunicator(), Groups.values(1, group.rank(), LENGTH)));
  }

  /** Averages until a worker sees that a condition holds, and returns how many rounds that took. */
  private static int averageUntil(
      Communicator communicator, int rank, float[] expected, BooleanSupplier done) {
    float[] values = Groups.values(1, rank, LENGTH);
    for (int round = 1; round <= MOST_ROUNDS; round++) {
      assertThat(Arrays.mismatch(Groups.average(communicator, values), expected)).isEqualTo(-1);
      if (Groups.average(communicator, new float[] {done.getAsBoolean() ? 1 : 0})[0] > 0) {
        return round;
      }
    }
    throw new AssertionError("the lanes were never all used");
  }

  private static void run(List<LimitedLanes> workers, List<Integer> lanes, Groups.Part<?> part) {
    String rendezvous = Together.freeAddress();
    Together.run(
        workers.size(),
        rank -> {
          Map<Setting, String> settings =
              Map.of(
                  Setting.SECRET, "secret",
                  Setting.MIN_WORKERS, "2",
                  Setting.TRANSPORT_OPTIONS, "lanes=" + lanes.get(rank));
          try (Group group =
              Group.join(
                  Groups.settings(rank, workers.size(), rendezvous, settings),
                  workers.get(rank),
                  null)) {
            return part.run(group);
          }
        });
  }
}

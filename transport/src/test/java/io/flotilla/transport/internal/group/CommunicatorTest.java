package io.flotilla.transport.internal.group;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.google.common.primitives.Ints;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.memory.MemoryProvider;
import io.flotilla.transport.internal.util.Threads;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.lang.management.ManagementFactory;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class CommunicatorTest {
  private static final TransportProvider MEMORY = new MemoryProvider();

  @ParameterizedTest
  @ValueSource(ints = {2, 3, 4, 8})
  void eachWorkerSendsTwiceTheStateLessItsOwnShare(int size) {
    int length = 24 * 50_000;
    List<Long> sent =
        Groups.run(
            size,
            MEMORY,
            rank -> Map.of(),
            group -> {
              Communicator communicator = group.openCommunicator();
              Groups.average(communicator, new float[length]);
              return communicator.bytesSent();
            });
    long exact = 2L * (size - 1) * 4 * length / size;
    assertThat(sent).containsOnly(exact);
  }

  @ParameterizedTest
  @CsvSource({"2, 1048576, false", "4, 1024, false", "2, 1048576, true"})
  void aRoundAllocatesNothing(int size, int bytes, boolean gossip) {
    com.sun.management.ThreadMXBean threads =
        (com.sun.management.ThreadMXBean) ManagementFactory.getThreadMXBean();
    List<Long> least =
        Groups.run(
            size,
            MEMORY,
            rank -> Map.of(),
            group -> {
              Communicator communicator = group.openCommunicator();
              Payload payload =
                  new Payload()
                      .add(
                          "x",
                          ValueType.FLOAT32,
                          ByteBuffer.allocateDirect(bytes),
                          ByteBuffer.allocateDirect(bytes));
              int[] peers = {group.rank() ^ 1};
              double[] weights = {0.5};
              Communicator.Task task = attempt -> attempt.allReduceMean(payload);
              long fewest = Long.MAX_VALUE;
              for (int i = 0; i < 200; i++) {
                long before = threads.getCurrentThreadAllocatedBytes();
                if (gossip) {
                  communicator.gossip(1, payload, peers, weights);
                } else {
                  communicator.round(1, payload, task);
                }
                fewest = Math.min(fewest, threads.getCurrentThreadAllocatedBytes() - before);
              }
              return fewest;
            });
    assertThat(least).containsOnly(0L);
  }

  @ParameterizedTest
  @ValueSource(ints = {4, 5, 7, 8, 11})
  void aSmallStateGoesUpAndDownATree(int size) {
    List<Set<Integer>> sentTo =
        Groups.run(
            size,
            MEMORY,
            rank -> Map.of(),
            group -> {
              Communicator communicator = group.openCommunicator();
              assertThat(Groups.average(communicator, new float[] {group.rank(), 1}))
                  .containsExactly((size - 1) / 2f, 1);
              return communicator.bytesSentByRank().keySet();
            });
    assertThat(sentTo.stream().mapToInt(Set::size).sum()).isEqualTo(2 * (size - 1));
    assertThat(sentTo.get(0))
        .containsExactlyInAnyOrderElementsOf(
            Stream.of(1, 2, 4, 8).filter(rank -> rank < size).toList());
  }

  @Test
  void theOthersGoOnWhenOneLeavesEvenIfItIsRankZero() {
    List<List<Float>> means =
        Groups.run(
            3,
            MEMORY,
            rank -> Map.of(),
            group -> {
              Communicator communicator = group.openCommunicator();
              return IntStream.rangeClosed(0, group.rank())
                  .mapToObj(i -> Groups.average(communicator, new float[] {group.rank()})[0])
                  .toList();
            });
    assertThat(means).containsExactly(List.of(1f), List.of(1f, 1.5f), List.of(1f, 1.5f, 2f));
  }

  @Test
  void gossipKeepsToItsNeighboursAndHasNoBarrier() {
    CountDownLatch farEndIsAhead = new CountDownLatch(1);
    IntFunction<List<Integer>> line =
        rank -> IntStream.of(rank - 1, rank + 1).filter(r -> r >= 0 && r < 5).boxed().toList();
    List<Set<Integer>> sentTo =
        Groups.run(
            5,
            MEMORY,
            rank -> Map.of(),
            group -> {
              Communicator communicator = group.openCommunicator();
              communicator.restrictTo(line);
              if (group.rank() == 0) {
                assertThat(farEndIsAhead.await(60, SECONDS)).isTrue();
              }
              for (int step = 1; step <= 3; step++) {
                long at = step;
                Groups.through(
                    new float[100],
                    payload ->
                        communicator.gossip(
                            at,
                            payload,
                            Ints.toArray(line.apply(group.rank())),
                            new double[] {0.3, 0.3}));
              }
              if (group.rank() == 4) {
                farEndIsAhead.countDown();
              }
              float[] mean =
                  Groups.through(
                      new float[] {group.rank()},
                      payload ->
                          communicator.barrier(payload, attempt -> attempt.allReduceMean(payload)));
              assertThat(mean).containsExactly(2);
              return communicator.bytesSentByRank().keySet();
            });
    assertThat(sentTo)
        .isEqualTo(IntStream.range(0, 5).mapToObj(rank -> Set.copyOf(line.apply(rank))).toList());
  }

  @Test
  @Tag("slow")
  void aSlowWorkerIsWaitedForPastTheTimeoutAndNamedAsTheSlowest() {
    List<Integer> slowest =
        Groups.run(
            3,
            MEMORY,
            rank -> Map.of(Setting.TIMEOUT, "1s"),
            group -> {
              Communicator communicator = group.openCommunicator();
              Thread.sleep(group.rank() == 1 ? 3000 : 0);
              assertThat(Groups.average(communicator, new float[] {group.rank()}))
                  .containsExactly(1);
              return communicator.slowestRank();
            });
    assertThat(slowest).containsOnly(1);
  }

  @Test
  @Tag("slow")
  void aLateWorkerIsNamedInAWarningAndThenByTheLimit() {
    assertThat(Together.logged(this::keepRankZeroWaiting))
        .containsOnlyOnce("Alive but late")
        .contains("rank 1 (last seen at step 16)");
  }

  private void keepRankZeroWaiting() {
    CountDownLatch failed = new CountDownLatch(1);
    List<String> failures =
        Groups.run(
            2,
            MEMORY,
            rank -> Map.of(Setting.LATE_LIMIT, "4s"),
            group -> {
              Communicator communicator = group.openCommunicator();
              communicator.round(16, new Payload(), attempt -> attempt.allGather(""));
              assertThat(group.rank() == 0 || failed.await(60, SECONDS)).isTrue();
              String message =
                  catchThrowable(() ->
                          IntStream.range(0, 2)
                              .forEach(i -> Groups.average(communicator, new float[1])))
                      .getMessage();
              failed.countDown();
              return message;
            });
    assertThat(failures)
        .allMatch(message ->
            message.contains("rank 1 (last seen at step 16)")
                && message.contains("FLOTILLA_LATE_LIMIT"));
  }

  @ParameterizedTest
  @ValueSource(strings = {"interrupted", "closed"})
  void anInterruptOrACloseEndsARoundWithOneException(String how) throws Exception {
    String rendezvous = Together.freeAddress();
    List<Group> groups =
        Together.run(
            2,
            rank ->
                Groups.join(
                    Groups.settings(rank, 2, rendezvous, Map.of(Setting.TRANSPORT, "aeron-udp"))));
    try (Group waiting = groups.get(0);
        Group other = groups.get(1)) {
      Communicator communicator = waiting.openCommunicator();
      FutureTask<float[]> round =
          new FutureTask<>(() -> Groups.average(communicator, new float[100_000]));
      Thread thread = Threads.start("test-round", round);
      Together.await("the round", waiting.membership.rounds()::isInRound);
      if (how.equals("closed")) {
        groups.get(0).close();
      } else {
        thread.interrupt();
      }
      assertThatThrownBy(() -> round.get(30, SECONDS))
          .hasMessageContaining(how + " during a round");
      assertThatThrownBy(() -> Groups.average(other.openCommunicator(), new float[100_000]))
          .hasMessageContaining("rank 0 stopped")
          .hasMessageContaining(how);
    }
    assertThat(Together.libraryThreads()).isEmpty();
  }

  @Test
  void anInterruptWhileALinkOpensIsNamedAsOne() {
    List<String> failures =
        Groups.run(
            2,
            Providers.all().get("aeron-udp"),
            rank -> Map.of(),
            group -> {
              Communicator communicator = group.openCommunicator();
              if (group.rank() == 0) {
                Thread.currentThread().interrupt();
              }
              String failure =
                  catchThrowable(() -> Groups.average(communicator, new float[9])).getMessage();
              assertThat(Thread.interrupted()).isEqualTo(group.rank() == 0);
              return failure;
            });
    assertThat(failures).allMatch(message -> message.contains("interrupted during a round"));
  }

  @Test
  void workersThatWaitInDifferentRoundsFailInsteadOfHanging() {
    List<String> failures =
        Groups.run(
            2,
            MEMORY,
            rank -> Map.of(Setting.TIMEOUT, "1s"),
            group -> {
              Communicator communicator = group.openCommunicator();
              Payload one =
                  new Payload()
                      .add("x", ValueType.FLOAT32, ByteBuffer.allocate(4), ByteBuffer.allocate(4));
              Communicator.Task task =
                  group.rank() == 0
                      ? attempt -> attempt.allGather("")
                      : attempt -> attempt.allReduceMean(one);
              return catchThrowable(() -> communicator.round(1, one, task)).getMessage();
            });
    assertThat(failures).allMatch(message -> message.contains("every worker is"));
  }
}

package io.flotilla.transport.testing;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Joiner;
import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.memory.MemoryProvider;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.testing.internal.Groups;
import java.io.IOException;
import java.net.InetAddress;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/**
 * What every transport must do. Extend it in a JUnit 5 test, with AssertJ on the class path, and
 * return your provider. All traffic stays on loopback.
 */
public abstract class TransportContract {
  /** Returns the provider under test. */
  protected abstract TransportProvider provider();

  /** Returns the options to open it with. */
  protected Map<String, String> options() {
    return Map.of();
  }

  /** Messages of any length arrive whole and in order, even when the receiver falls behind. */
  @Test
  public void deliversMessagesOfEveryLengthInOrderThroughBackPressure() throws Exception {
    try (Pair pair = new Pair();
        Outbox outbox = pair.outbox(1);
        Inbox inbox = pair.inbox(1)) {
      int longest = outbox.maxMessageLength();
      assertThat(longest).isGreaterThanOrEqualTo(256);
      Random lengths = new Random(1);
      List<byte[]> messages = new ArrayList<>();
      for (int i = 0; i < 600; i++) {
        messages.add(
            new byte[i % 3 == 0 ? longest : i % 3 == 1 ? i : 1 + lengths.nextInt(longest)]);
        messages.set(i, Arrays.copyOf(messages.get(i), Math.min(longest, messages.get(i).length)));
        lengths.nextBytes(messages.get(i));
      }
      int sent = 0;
      for (int received = 0; received < messages.size(); ) {
        while (sent < messages.size() && offer(outbox, messages.get(sent))) {
          sent++;
        }
        byte[] message = take(inbox);
        if (message == null) {
          pair.work(outbox);
        } else {
          assertThat(Arrays.mismatch(message, messages.get(received++))).isEqualTo(-1);
        }
      }
      assertThat(take(inbox)).isNull();
    }
  }

  /** No message strays to another link, and the ends may open in either order. */
  @Test
  public void keepsLinksApartWhicheverEndOpensFirst() throws Exception {
    try (Pair pair = new Pair();
        Outbox early = pair.outbox(2);
        Inbox eager = pair.inbox(3)) {
      boolean sent = false;
      for (int i = 0; i < 100; i++) {
        sent = sent || offer(early, new byte[] {2});
        assertThat(take(eager)).isNull();
        pair.work(early);
      }
      try (Outbox late = pair.outbox(3);
          Inbox lazy = pair.inbox(2)) {
        assertThat(pair.pass(late, new byte[] {3}, eager)).containsExactly(3);
        assertThat(pair.pass(early, sent ? null : new byte[] {2}, lazy)).containsExactly(2);
      }
    }
  }

  /** Closing ends every thread, and closing again does nothing. */
  @Test
  public void leavesNoThreadAndMayBeClosedTwice() throws Exception {
    Set<Thread> before = Thread.getAllStackTraces().keySet();
    Pair pair = new Pair();
    try (pair;
        Outbox outbox = pair.outbox(4);
        Inbox inbox = pair.inbox(4)) {
      assertThat(pair.pass(outbox, new byte[] {4}, inbox)).containsExactly(4);
    }
    pair.close();
    assertThat(Thread.getAllStackTraces().keySet()).isSubsetOf(before);
  }

  /** The collectives give the same bits as over the {@code memory} transport. */
  @Test
  public void averagesAndGossipsToTheSameBitsAsInMemory() {
    for (int size : new int[] {2, 3, 7}) {
      List<List<float[]>> results = rounds(provider(), options(), size);
      List<List<float[]>> expected = rounds(new MemoryProvider(), Map.of(), size);
      Groups.assertMean(results.stream().map(own -> own.get(0)).toList(), size, 300_001);
      for (int rank = 0; rank < size; rank++) {
        assertThat(Arrays.deepEquals(results.get(rank).toArray(), expected.get(rank).toArray()))
            .as("rank %d of %d", rank, size)
            .isTrue();
      }
    }
  }

  private static List<List<float[]>> rounds(
      TransportProvider provider, Map<String, String> options, int size) {
    Map<Setting, String> settings =
        options.isEmpty()
            ? Map.of()
            : Map.of(
                Setting.TRANSPORT_OPTIONS, Joiner.on(',').withKeyValueSeparator('=').join(options));
    return Groups.run(
        size,
        provider,
        rank -> settings,
        group -> {
          Communicator communicator = group.openCommunicator();
          int[] neighbours =
              IntStream.of((group.rank() + 1) % size, (group.rank() + size - 1) % size)
                  .distinct()
                  .sorted()
                  .toArray();
          List<float[]> results = new ArrayList<>();
          for (int length : new int[] {300_001, 0, 1, 5, 1024}) {
            float[] values = Groups.values(size, group.rank(), length);
            results.add(Groups.average(communicator, values));
            results.add(
                Groups.through(
                    values,
                    payload ->
                        communicator.gossip(1, payload, neighbours, new double[] {0.25, 0.25})));
            results.add(
                Groups.through(
                    values,
                    payload ->
                        communicator.round(
                            1, payload, attempt -> attempt.broadcast(payload, List.of(1)))));
          }
          return results;
        });
  }

  private static boolean offer(Outbox outbox, byte[] message) throws IOException {
    ByteBuffer room = outbox.claim(message.length);
    if (room != null) {
      assertThat(room.position() % 8).as("a message's alignment").isZero();
      assertThat(room.remaining()).isEqualTo(message.length);
      room.put(message);
      outbox.commit();
    }
    return room != null;
  }

  private static byte[] take(Inbox inbox) throws IOException {
    ByteBuffer message = inbox.poll();
    if (message == null) {
      return null;
    }
    assertThat(message.position() % 8).as("a message's alignment").isZero();
    byte[] bytes = new byte[message.remaining()];
    message.get(bytes);
    inbox.release();
    return bytes;
  }

  private final class Pair implements AutoCloseable {
    private final Endpoint endpoint =
        new Endpoint(InetAddress.getLoopbackAddress(), "127.0.0.1", List.of(0), options());
    private final Transport sender = provider().open(endpoint);
    private final Transport receiver = provider().open(endpoint);
    private final long base = ThreadLocalRandom.current().nextLong();
    private final long startNs = System.nanoTime();

    Pair() throws IOException {}

    Outbox outbox(int link) throws IOException {
      return sender.openOutbox(base + link, receiver.address());
    }

    Inbox inbox(int link) throws IOException {
      return receiver.openInbox(base + link, sender.address());
    }

    void work(Outbox outbox) throws IOException {
      assertThat(System.nanoTime() - startNs).as("the time so far").isLessThan(SECONDS.toNanos(60));
      outbox.flush();
      sender.work();
      receiver.work();
    }

    byte[] pass(Outbox outbox, byte[] message, Inbox inbox) throws IOException {
      boolean sent = message == null;
      byte[] received = null;
      while (received == null) {
        sent = sent || offer(outbox, message);
        work(outbox);
        received = take(inbox);
      }
      return received;
    }

    @Override
    public void close() {
      sender.close();
      receiver.close();
    }
  }
}

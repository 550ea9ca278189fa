package io.flotilla.transport.internal.collective;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.Transport;
import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.internal.memory.MemoryProvider;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.List;
import java.util.Queue;
import java.util.Random;
import java.util.concurrent.ThreadLocalRandom;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class IncomingTest {
  @Property(tries = 2000, seed = "3")
  void junkIsNeverTakenForData(
      @ForAll long seed,
      @ForAll @IntRange(min = 1, max = 100) int length,
      @ForAll boolean inSequence) {
    byte[] junk = new byte[length + 2];
    new Random(seed).nextBytes(junk);
    if (inSequence) {
      junk[0] = 0;
      junk[1] &= (byte) 0xC0;
    }
    Queue<ByteBuffer> messages = new ArrayDeque<>(List.of(ByteBuffer.wrap(junk, 0, length)));
    Inbox inbox =
        new Inbox() {
          @Override
          public ByteBuffer poll() {
            return messages.poll();
          }

          @Override
          public void release() {}

          @Override
          public void close() {}
        };
    Traffic traffic = new Traffic((progressed, awaited) -> {});
    traffic.begin(7, 0, 0, 0, 7);
    assertThat(new Incoming(traffic, inbox, 1).available()).isZero();
  }

  @Test
  void dropsAnAbandonedAttemptAndHoldsBackALaterOne() throws IOException {
    try (Transport transport = new MemoryProvider().open(null)) {
      long link = ThreadLocalRandom.current().nextLong();
      Traffic sender = new Traffic((progressed, awaited) -> {});
      Traffic receiver = new Traffic((progressed, awaited) -> {});
      Outgoing out = new Outgoing(sender, transport.openOutbox(link, transport.address()), 1);
      Incoming in = new Incoming(receiver, transport.openInbox(link, transport.address()), 0);
      for (int generation : new int[] {0, 2}) {
        sender.begin(5, generation, 0, 0, 40);
        out.offer(Memory.allocate(64), 0, 8 + 8 * generation);
        out.offer(Memory.allocate(64), 0, 8);
      }
      receiver.begin(5, 1, 0, 0, 40);
      assertThat(in.available()).isZero();
      receiver.begin(5, 2, 0, 0, 40);
      assertThat(in.available()).isEqualTo(24);
    }
  }
}

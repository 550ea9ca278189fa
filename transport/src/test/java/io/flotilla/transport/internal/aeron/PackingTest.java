package io.flotilla.transport.internal.aeron;

import static io.aeron.protocol.DataHeaderFlyweight.HEADER_LENGTH;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.internal.net.Endpoint;
import java.io.IOException;
import java.net.InetAddress;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import org.agrona.concurrent.UnsafeBuffer;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class PackingTest {
  private static final int START = 64;

  @ParameterizedTest
  @ValueSource(ints = {64, 96, 512})
  void aMessageOfAnyLengthOutlivesItsHeadersAndStaysWithinItsSpan(int frame) {
    byte[] before = new byte[START + 24 * frame + 4096];
    new Random(frame).nextBytes(before);
    for (int length = 0; length < 12 * frame; length++) {
      byte[] log = before.clone();
      int span = Packing.span(length, frame);
      Packing.pack(new UnsafeBuffer(log), START, length, frame);
      for (int at = START + frame; at < START + span; at += frame) {
        assertThat(START + span - at).as("the last frame").isGreaterThan(HEADER_LENGTH);
        Arrays.fill(log, at, at + HEADER_LENGTH, (byte) -1);
      }
      Packing.unpack(new UnsafeBuffer(log), START, length, frame);
      int end = START + HEADER_LENGTH + length;
      assertThat(Arrays.mismatch(log, 0, end, before, 0, end)).isEqualTo(-1);
      assertThat(Arrays.mismatch(log, START + span, log.length, before, START + span, log.length))
          .isEqualTo(-1);
    }
  }

  /** Aeron takes a frame again if it finds zeros where the frame's header should be. */
  @Test
  void lateCopiesOfItsFramesDoNotSpoilAMessageOfZerosThatIsBeingRead() throws IOException {
    Endpoint here =
        new Endpoint(
            InetAddress.getLoopbackAddress(),
            "127.0.0.1",
            List.of(0),
            Map.of("mtu", "" + FaultyPort.DATAGRAM));
    FaultyPort.Faults twice = new FaultyPort.Faults(0, 0, 1);
    long deadline = System.nanoTime() + SECONDS.toNanos(30);
    try (FaultyPort sender = new FaultyPort(here, twice, 1);
        FaultyPort receiver = new FaultyPort(here, twice, 2);
        Outbox out = sender.openOutbox(7, receiver.address());
        Inbox in = receiver.openInbox(7, sender.address())) {
      for (int turn = 0; turn < 20; turn++) {
        ByteBuffer message;
        while ((message = out.claim(20_000)) == null) {
          work(sender, receiver, deadline);
        }
        message.put(new byte[20_000]);
        out.commit();
        while ((message = in.poll()) == null) {
          work(sender, receiver, deadline);
        }
        for (long until = System.nanoTime() + 5_000_000; System.nanoTime() < until; ) {
          work(sender, receiver, deadline);
          assertThat(message.mismatch(ByteBuffer.allocate(20_000))).isEqualTo(-1);
        }
        in.release();
      }
      assertThat(receiver.duplicated.get()).isGreaterThan(200);
    }
  }

  private static void work(FaultyPort sender, FaultyPort receiver, long deadline) {
    assertThat(System.nanoTime()).isLessThan(deadline);
    sender.work();
    receiver.work();
  }
}

package io.flotilla.transport.internal.collective;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.Transport;
import io.flotilla.transport.internal.memory.MemoryProvider;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Random;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class RingTest {
  @Property(tries = 150, seed = "1")
  void givesEveryRankTheSameMeanAndSendsTheLeastBytes(
      @ForAll @IntRange(min = 2, max = 8) int size,
      @ForAll @IntRange(max = 700) int length,
      @ForAll @IntRange(min = 1, max = 40) int piece,
      @ForAll long seed)
      throws IOException {
    AtomicLong sent = new AtomicLong();
    List<ByteBuffer> results =
        average(
            size,
            piece,
            ElementType.FLOAT32,
            seed,
            sent,
            rank -> {
              ByteBuffer input = buffer(4 * length);
              input.asFloatBuffer().put(Groups.values(seed, rank, length));
              return input;
            });
    Groups.assertMean(results.stream().map(RingTest::floats).toList(), seed, length);
    assertThat(sent.get()).isEqualTo(2L * (size - 1) * 4 * length);
  }

  @Property(tries = 20, seed = "2")
  void sumsHalvesWideEnoughNotToOverflow(
      @ForAll @IntRange(min = 2, max = 8) int size, @ForAll boolean brain) throws IOException {
    short largest = (short) (brain ? 0x7F7F : 0x7BFF);
    List<ByteBuffer> results =
        average(
            size,
            3,
            brain ? ElementType.BFLOAT16 : ElementType.FLOAT16,
            1,
            new AtomicLong(),
            rank -> {
              ByteBuffer input = buffer(2 * 50);
              IntStream.range(0, 50).forEach(i -> input.putShort(2 * i, largest));
              return input;
            });
    assertThat(results)
        .allMatch(
            result -> IntStream.range(0, 50).allMatch(i -> result.getShort(2 * i) == largest));
  }

  @Test
  void keepsThePrecisionOfDoubles() throws IOException {
    List<ByteBuffer> results =
        average(
            3,
            2,
            ElementType.FLOAT64,
            1,
            new AtomicLong(),
            rank -> buffer(8).putDouble(0, 1 + rank * 0x1p-40));
    assertThat(results).allMatch(result -> result.getDouble(0) == 1 + 0x1p-40);
  }

  @Test
  void everyHalfSurvivesTheTripThroughFloatAndMidpointsGoToEven() {
    for (int bits = 0; bits < 0x7BFF; bits++) {
      float value = Halves.fromFloat16((short) bits);
      float middle = (value + Halves.fromFloat16((short) (bits + 1))) / 2;
      assertThat(Halves.toFloat16(-value)).isEqualTo((short) (bits | 0x8000));
      assertThat(Halves.toFloat16(middle)).isEqualTo((short) (bits + (bits & 1)));
      assertThat(Halves.toFloat16(Math.nextUp(middle))).isEqualTo((short) (bits + 1));
      assertThat(Halves.toBfloat16(Float.intBitsToFloat(bits << 16 | 0x8000)))
          .isEqualTo((short) (bits + (bits & 1)));
    }
    assertThat(Halves.fromFloat16((short) 0x3555)).isEqualTo(0.33325195f);
    assertThat(Halves.fromFloat16((short) 1)).isEqualTo(0x1p-24f);
    assertThat(Halves.fromFloat16(Halves.toFloat16(Float.NaN))).isNaN();
  }

  /** Cuts each input into buffers at random, the same on every rank. */
  private static List<ByteBuffer> average(
      int size,
      int piece,
      ElementType type,
      long seed,
      AtomicLong sent,
      IntFunction<ByteBuffer> inputs)
      throws IOException {
    long base = ThreadLocalRandom.current().nextLong();
    try (Transport transport = new MemoryProvider().open(null)) {
      return Together.run(
          size,
          rank -> {
            Traffic traffic =
                new Traffic((progressed, awaited) -> LockSupport.parkNanos(progressed ? 0 : 1));
            traffic.begin(1, 0, 0, 0, 1);
            ByteBuffer input = inputs.apply(rank);
            ByteBuffer output = buffer(input.capacity());
            FusedBuffers buffers = new FusedBuffers();
            Random cuts = new Random(seed);
            for (int at = 0; at < input.capacity(); ) {
              int length = Math.min(input.capacity() - at, type.bytes * cuts.nextInt(60));
              buffers.add("part", type, input.slice(at, length), output.slice(at, length));
              at += length;
            }
            new Ring(traffic, piece, Ring.IN_FLIGHT)
                .allReduceMean(
                    buffers,
                    rank,
                    size,
                    new Incoming(
                        traffic,
                        transport.openInbox(base + (rank + size - 1) % size, transport.address()),
                        0),
                    new Outgoing(
                        traffic, transport.openOutbox(base + rank, transport.address()), 0));
            sent.addAndGet(traffic.bytesSent());
            assertThat(input).isEqualTo(inputs.apply(rank));
            return output;
          });
    }
  }

  private static ByteBuffer buffer(int bytes) {
    return ByteBuffer.allocateDirect(bytes).order(LITTLE_ENDIAN);
  }

  private static float[] floats(ByteBuffer bytes) {
    float[] floats = new float[bytes.capacity() / 4];
    bytes.asFloatBuffer().get(floats);
    return floats;
  }
}

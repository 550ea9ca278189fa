package io.flotilla.transport.internal.collective;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.transport.Transport.Inbox;
import io.flotilla.transport.Transport.Outbox;
import io.flotilla.transport.testing.internal.Groups;
import io.flotilla.transport.testing.internal.Together;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.CancellationException;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** How much a ring keeps in flight, and that this changes no bit of the result. */
class RingFlowTest {
  @Property(tries = 120, seed = "12")
  void addsInAFixedOrderHoweverLittleTheLinksAndTheQueueHold(
      @ForAll @IntRange(min = 2, max = 6) int size,
      @ForAll @IntRange(max = 1500) int length,
      @ForAll @IntRange(min = 1, max = 200) int piece,
      @ForAll @IntRange(min = 1, max = 300) int floatsInFlight,
      @ForAll @IntRange(min = 1, max = 5) int messagesInALink,
      @ForAll long seed) {
    List<Link> links = IntStream.range(0, size).mapToObj(i -> new Link(messagesInALink)).toList();
    List<float[]> results =
        Together.run(
            size,
            rank -> {
              Traffic traffic =
                  new Traffic((progressed, awaited) -> LockSupport.parkNanos(progressed ? 0 : 1));
              traffic.begin(1, 0, 0, 0, 1);
              return through(
                  Groups.values(seed, rank, length),
                  buffers ->
                      new Ring(traffic, piece, Float.BYTES * floatsInFlight)
                          .allReduceMean(
                              buffers,
                              rank,
                              size,
                              new Incoming(traffic, links.get((rank + size - 1) % size), 0),
                              new Outgoing(traffic, links.get(rank), 0)));
            });
    float[] expected = meanInRingOrder(size, length, piece, seed);
    assertThat(results).allSatisfy(result -> assertThat(result).isEqualTo(expected));
  }

  @ParameterizedTest
  @CsvSource({"2, 1700000, 3400000", "4, 1700000, 1700000", "2, 10000000, 16777216"})
  void sendsItsWholeShareUpToTheBoundBeforeAnythingHasArrived(int size, int floats, long bytes) {
    long startNs = System.nanoTime();
    Traffic traffic =
        new Traffic((progressed, awaited) -> {
          if (!progressed && System.nanoTime() - startNs > 500_000_000) {
            throw new CancellationException();
          }
        });
    traffic.begin(1, 0, 0, 0, 1);
    Incoming silent = new Incoming(traffic, new Link(0), 0);
    Outgoing endless = new Outgoing(traffic, new Link(Integer.MAX_VALUE), 0);
    assertThatThrownBy(() ->
            through(
                new float[floats],
                buffers -> new Ring(traffic).allReduceMean(buffers, 0, size, silent, endless)))
        .isInstanceOf(CancellationException.class);
    assertThat(traffic.bytesSent()).isEqualTo(bytes);
  }

  /** Piece p of each slab is summed from place p onwards. */
  private static float[] through(float[] values, Consumer<FusedBuffers> ring) {
    return Groups.throughBuffers(
        values,
        (in, out) -> ring.accept(new FusedBuffers().add("values", ElementType.FLOAT32, in, out)));
  }

  private static float[] meanInRingOrder(int size, int length, int piece, long seed) {
    List<float[]> values =
        IntStream.range(0, size).mapToObj(rank -> Groups.values(seed, rank, length)).toList();
    float[] mean = new float[length];
    for (int slab = 0; slab < length; slab += piece * size) {
      int inSlab = Math.min(piece * size, length - slab);
      for (int place = 0; place < size; place++) {
        for (int i = slab + inSlab * place / size; i < slab + inSlab * (place + 1) / size; i++) {
          for (int term = 0; term < size; term++) {
            mean[i] += values.get((place + term) % size)[i];
          }
          mean[i] /= size;
        }
      }
    }
    return mean;
  }

  /** A link that holds a given number of the shortest messages that a transport may have. */
  private static final class Link implements Outbox, Inbox {
    private final Queue<ByteBuffer> messages = new ConcurrentLinkedQueue<>();
    private final int capacity;
    private ByteBuffer claimed;

    Link(int capacity) {
      this.capacity = capacity;
    }

    @Override
    public int maxMessageLength() {
      return 256;
    }

    @Override
    public ByteBuffer claim(int length) {
      boolean full = capacity != Integer.MAX_VALUE && messages.size() >= capacity;
      claimed = full ? null : ByteBuffer.allocate(length).order(LITTLE_ENDIAN);
      return claimed;
    }

    @Override
    public void commit() {
      messages.add(claimed.clear());
    }

    @Override
    public ByteBuffer poll() {
      return messages.peek();
    }

    @Override
    public void release() {
      messages.remove();
    }

    @Override
    public void close() {}
  }
}

package io.flotilla.transport.internal.aeron;

import static org.assertj.core.api.Assertions.assertThat;

import io.aeron.protocol.DataHeaderFlyweight;
import io.aeron.protocol.HeaderFlyweight;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.WritableByteChannel;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import net.jqwik.api.constraints.Size;
import org.agrona.concurrent.UnsafeBuffer;
import org.junit.jupiter.api.Test;

class BatchWriterTest {
  private static final int DATAGRAM = 128;

  private final List<Throwable> errors = new ArrayList<>();

  @Property(tries = 300, seed = "5")
  void everyDatagramHoldsWholeFrames(
      @ForAll @Size(min = 1, max = 200) List<@IntRange(min = 1, max = 12) Integer> sizes,
      @ForAll boolean offload) {
    // Most frames are full, as in a real log.
    List<Integer> lengths = sizes.stream().map(size -> 32 * Math.min(size, 4)).toList();
    Kernel kernel = new Kernel(offload);
    assertThat(write(kernel.writer(errors), lengths)).isEqualTo(sum(lengths));
    List<Integer> frameEnds = ends(lengths);
    assertThat(ends(kernel.datagrams)).isSubsetOf(frameEnds).endsWith(sum(lengths));
    assertThat(kernel.datagrams).allMatch(length -> length <= DATAGRAM);
    assertThat(errors).isEmpty();
  }

  @Test
  void oneCallTakesFullDatagramsAndAShortOneUpToTheKernelsLimit() {
    Kernel kernel = new Kernel(true);
    write(kernel.writer(errors), Stream.concat(full(70).stream(), Stream.of(32, 64, 128)).toList());
    assertThat(kernel.writes).containsExactly(64 * DATAGRAM, 6 * DATAGRAM + 96, DATAGRAM);
  }

  @Test
  void aDeviceThatFailsTheWriteLosesOffloadAndNoData() {
    Kernel kernel = new Kernel(true);
    BatchWriter writer = kernel.writer(errors);
    write(writer, full(3));
    kernel.deviceRefuses = true;
    assertThat(write(writer, full(3))).isEqualTo(3 * DATAGRAM);
    assertThat(kernel.writes).containsExactly(3 * DATAGRAM, DATAGRAM, DATAGRAM, DATAGRAM);
    assertThat(writer.isOffloading()).isFalse();
    assertThat(writer.refusal()).hasMessage("Input/output error");
    assertThat(errors).isEmpty();
  }

  @Test
  void aNetworkThatIsDownForAWhileDoesNotCostOffload() {
    Kernel kernel = new Kernel(true);
    BatchWriter writer = kernel.writer(errors);
    kernel.failures = 3;
    assertThat(write(writer, full(3))).isZero();
    assertThat(errors).hasSize(1);
    kernel.failures = 1;
    write(writer, full(3));
    assertThat(kernel.writes).containsExactly(3 * DATAGRAM);
  }

  @Test
  void aRouteThatComesBackWhileOffloadIsOffDoesNotCostIt() {
    Kernel kernel = new Kernel(true);
    BatchWriter writer = kernel.writer(errors);
    kernel.failures = 2;
    write(writer, full(4));
    assertThat(kernel.writes).containsExactly(DATAGRAM, 3 * DATAGRAM);
  }

  @Test
  void aFullSocketEndsTheRunAtAFramesEdge() {
    Kernel kernel = new Kernel(false);
    kernel.room = 2;
    assertThat(write(kernel.writer(errors), full(5))).isEqualTo(2 * DATAGRAM);
  }

  private static List<Integer> full(int frames) {
    return Collections.nCopies(frames, DATAGRAM);
  }

  private static int sum(List<Integer> lengths) {
    return lengths.stream().mapToInt(Integer::intValue).sum();
  }

  private static List<Integer> ends(List<Integer> lengths) {
    List<Integer> ends = new ArrayList<>();
    lengths.forEach(length -> ends.add(length + (ends.isEmpty() ? 0 : ends.get(ends.size() - 1))));
    return ends;
  }

  private static int write(BatchWriter writer, List<Integer> frames) {
    ByteBuffer log = ByteBuffer.allocateDirect(sum(frames));
    DataHeaderFlyweight header = new DataHeaderFlyweight();
    int at = 0;
    for (int length : frames) {
      header.wrap(log, at, length);
      header.frameLength(length).headerType(HeaderFlyweight.HDR_TYPE_DATA);
      at += length;
    }
    return writer.write(log, new UnsafeBuffer(log), 0, at);
  }

  /** Cuts writes up as Linux does, and fails them as it may. */
  private static final class Kernel implements WritableByteChannel {
    final List<Integer> writes = new ArrayList<>();
    final List<Integer> datagrams = new ArrayList<>();
    boolean deviceRefuses;
    int failures;
    int room = Integer.MAX_VALUE;
    private final boolean hasOffload;
    private int segment;

    Kernel(boolean hasOffload) {
      this.hasOffload = hasOffload;
    }

    BatchWriter writer(List<Throwable> errors) {
      return new BatchWriter(
          this,
          DATAGRAM,
          length -> {
            segment = hasOffload ? length : 0;
            return hasOffload;
          },
          errors::add);
    }

    @Override
    public int write(ByteBuffer bytes) throws IOException {
      int length = bytes.remaining();
      if (failures-- > 0) {
        throw new IOException("Network is unreachable");
      } else if (segment > 0 && deviceRefuses) {
        throw new IOException("Input/output error");
      } else if (segment > 0 && length > 64 * segment) {
        throw new IOException("Invalid argument");
      } else if (room-- <= 0) {
        return 0;
      }
      writes.add(length);
      for (int left = length; left > 0; left -= datagrams.get(datagrams.size() - 1)) {
        datagrams.add(segment == 0 ? left : Math.min(segment, left));
      }
      return length;
    }

    @Override
    public boolean isOpen() {
      return true;
    }

    @Override
    public void close() {}
  }
}

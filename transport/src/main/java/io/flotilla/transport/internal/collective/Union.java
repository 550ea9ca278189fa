package io.flotilla.transport.internal.collective;

import com.google.common.primitives.Longs;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Unites sets of numbers along a spanning tree. A set travels as its size and then its numbers. */
public final class Union {
  private final Traffic traffic;

  /** Makes the union of one communicator. */
  public Union(Traffic traffic) {
    this.traffic = traffic;
  }

  /** Unites this worker's set with its children's, in order, and sends that to any parent. */
  public long[] collect(long[] own, List<Incoming> children, @Nullable Outgoing parent) {
    long[] all = own;
    for (Incoming child : children) {
      all = Longs.concat(all, receive(child));
    }
    long[] united = Arrays.stream(all).sorted().distinct().toArray();
    if (parent != null) {
      send(united, parent);
    }
    return united;
  }

  /** Returns the root's set on every worker. */
  public long[] handDown(long[] own, @Nullable Incoming parent, List<Outgoing> children) {
    long[] united = parent == null ? own : receive(parent);
    children.forEach(child -> send(united, child));
    return united;
  }

  private void send(long[] set, Outgoing to) {
    Memory memory = onHeap(set.length + 1);
    memory.bytes.asLongBuffer().put(set.length).put(set);
    for (int at = 0; at < memory.bytes.capacity(); ) {
      int sent = to.offer(memory, at, memory.bytes.capacity() - at);
      traffic.pacer.pace(sent > 0, to.rank());
      at += sent;
    }
  }

  private long[] receive(Incoming from) {
    return read(from, Math.toIntExact(read(from, 1)[0]));
  }

  private long[] read(Incoming from, int count) {
    Memory memory = onHeap(count);
    for (int at = 0; at < memory.bytes.capacity(); ) {
      int taken = from.take(memory, at, memory.bytes.capacity() - at);
      traffic.pacer.pace(taken > 0, from.rank());
      at += taken;
    }
    long[] numbers = new long[count];
    memory.bytes.asLongBuffer().get(numbers);
    return numbers;
  }

  private static Memory onHeap(int longs) {
    return new Memory(ByteBuffer.allocate(Math.multiplyExact(longs, Long.BYTES)));
  }
}

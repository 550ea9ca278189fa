package io.flotilla.transport.internal.lanes;

import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/** Passes messages from one thread to one other, through a few slots that stay in the cache. */
final class MessageQueue {
  static final int LONGEST_MESSAGE = 64 << 10;

  private static final int SLOTS = 8;

  private final ByteBuffer writing = ByteBuffer.allocateDirect(SLOTS * LONGEST_MESSAGE);
  private final ByteBuffer reading = writing.duplicate();
  private final int[] lengths = new int[SLOTS];
  private volatile long written;
  private volatile long read;

  /** Returns how many messages have been committed. */
  long written() {
    return written;
  }

  boolean isFull() {
    return written - read == SLOTS;
  }

  /** Returns room for the next message. The queue must not be full. */
  ByteBuffer claim(int length) {
    int slot = (int) (written % SLOTS);
    lengths[slot] = length;
    return view(writing, slot);
  }

  @SuppressWarnings("NonAtomicVolatileUpdate") // Only the writer changes it.
  void commit() {
    written++;
  }

  @Nullable ByteBuffer poll() {
    return read == written ? null : view(reading, (int) (read % SLOTS));
  }

  @SuppressWarnings("NonAtomicVolatileUpdate") // Only the reader changes it.
  void release() {
    read++;
  }

  private ByteBuffer view(ByteBuffer buffer, int slot) {
    int start = slot * LONGEST_MESSAGE;
    return buffer.limit(start + lengths[slot]).position(start);
  }
}

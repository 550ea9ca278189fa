package io.flotilla.transport.internal.group;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/**
 * Lends out the same direct buffers in round after round. Their memory is freed only by the garbage
 * collector, so new ones for each round would pile up.
 */
public final class BufferPool {
  private final List<ByteBuffer> buffers = new ArrayList<>();
  private int lent;

  /** Takes back all that have been lent. */
  public void reclaim() {
    lent = 0;
  }

  /** Returns a buffer of exactly this capacity, with any contents. */
  public ByteBuffer borrow(int capacity) {
    if (lent == buffers.size()) {
      buffers.add(ByteBuffer.allocateDirect(capacity));
    } else if (buffers.get(lent).capacity() < capacity) {
      // What has grown once is likely to grow again.
      buffers.set(lent, ByteBuffer.allocateDirect(Math.max(capacity, capacity + capacity / 2)));
    }
    return buffers.get(lent++).slice(0, capacity);
  }
}

package io.flotilla.transport.internal.collective;

import com.google.common.math.IntMath;

/** How the elements of a buffer are stored, and how their partial sums travel. */
public enum ElementType {
  FLOAT32(4),
  FLOAT64(8),
  /** Summed, and partly sent, as float32. */
  FLOAT16(2),
  /** Summed, and partly sent, as float32. */
  BFLOAT16(2),
  /** As {@link #BFLOAT16}, but partial sums are rounded too, which halves the bytes sent. */
  BFLOAT16_ON_WIRE(2),
  /** Can be broadcast, but not averaged. */
  BYTES(1);

  final int bytes;

  ElementType(int bytes) {
    this.bytes = bytes;
  }

  ElementType sumType() {
    return this == FLOAT16 || this == BFLOAT16 ? FLOAT32 : this;
  }

  /**
   * Returns a power of two that keeps a sum of narrow values from overflowing. It loses no bits.
   */
  float scale(int terms) {
    return bytes == 2 ? 1f / IntMath.ceilingPowerOfTwo(terms) : 1;
  }
}

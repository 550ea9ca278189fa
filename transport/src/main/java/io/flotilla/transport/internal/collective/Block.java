package io.flotilla.transport.internal.collective;

/**
 * Arithmetic on a few thousand elements at a time.
 *
 * <p>The JIT vectorises loops over arrays, but not over off-heap memory. So elements are copied
 * into arrays that stay in the first-level cache. Every offset is in bytes, and a multiple of the
 * element's size.
 */
interface Block {
  /** The most elements in a block. */
  int LENGTH = 2048;

  /** Starts a block of {@code count} elements as {@code scale} times those at an offset. */
  void load(ElementType type, Memory from, int offset, int count, float scale);

  void add(ElementType type, Memory from, int offset);

  /** Remembers the block as it is now, for {@link #pullTowards}. */
  void mark();

  /** Adds {@code weight} times the difference between other elements and the marked ones. */
  void pullTowards(ElementType type, Memory from, int offset, double weight);

  /** Divides the block, and notes whether the result is finite. */
  void finish(float divisor);

  void store(ElementType type, Memory to, int offset);

  /** Returns whether any block finished since the last call held a NaN or an infinity. */
  boolean takeNonFinite();

  /** Takes other elements away from the block. */
  void subtract(ElementType type, Memory from, int offset);

  /** Adds the block's squared length to a total. */
  void addSquares();

  /** Returns that total, and starts it again. */
  double takeSquares();
}

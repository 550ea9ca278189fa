package io.flotilla.transport.internal.collective;

import static com.google.common.base.Preconditions.checkArgument;

/**
 * The working memory of a collective: one {@link Block} of each precision, and a scratch buffer.
 */
final class Blocks {
  final Memory scratch = Memory.allocate(Block.LENGTH * Double.BYTES);
  private final Block floats = new FloatBlock();
  private final Block doubles = new DoubleBlock();

  /** Returns how many elements the block that starts at a byte of a part has. */
  static int count(FusedBuffers.Part part, int at) {
    return Math.min(Block.LENGTH, (part.bytes() - at) / part.type().bytes);
  }

  static int bytes(FusedBuffers.Part part, int at) {
    return count(part, at) * part.type().bytes;
  }

  Block of(ElementType type) {
    checkArgument(type != ElementType.BYTES, "bytes have no mean");
    return type == ElementType.FLOAT64 ? doubles : floats;
  }

  /** Returns the squares added in either precision since the last call. */
  double takeSquares() {
    return floats.takeSquares() + doubles.takeSquares();
  }

  /** Returns whether any result since the last call was a NaN or an infinity. */
  boolean takeNonFinite() {
    boolean inFloats = floats.takeNonFinite();
    return doubles.takeNonFinite() || inFloats;
  }
}

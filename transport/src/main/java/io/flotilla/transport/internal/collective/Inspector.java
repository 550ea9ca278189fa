package io.flotilla.transport.internal.collective;

import java.util.Optional;
import java.util.Set;

/** Searches and measures the buffers of a finished round, for error messages and for the drift. */
public final class Inspector {
  /**
   * The square of the relative distance by which rounding alone can move an average of equal
   * values.
   */
  private static final double ROUNDING = 1e-13;

  private final Blocks blocks = new Blocks();

  /** Returns the name of the first input that holds a NaN or an infinity. */
  public Optional<String> nonFiniteInput(FusedBuffers buffers) {
    for (FusedBuffers.Part part : buffers.parts) {
      Block block = blocks.of(part.type());
      for (int at = 0; at < part.bytes(); at += Blocks.bytes(part, at)) {
        block.load(part.type(), part.input(), at, Blocks.count(part, at), 1);
        block.finish(1);
      }
      if (block.takeNonFinite()) {
        return Optional.of(part.name());
      }
    }
    return Optional.empty();
  }

  /** Returns the Euclidean distance from input to output, over the parts with the given names. */
  public double distance(FusedBuffers buffers, Set<String> names) {
    for (int i = 0; i < buffers.parts.size(); i++) {
      if (names.contains(buffers.parts.get(i).name())) {
        addSquares(buffers.parts.get(i), true);
      }
    }
    return Math.sqrt(blocks.takeSquares());
  }

  /** Returns whether every output is its input, but for rounding. */
  public boolean isUnmoved(FusedBuffers buffers) {
    for (FusedBuffers.Part part : buffers.parts) {
      addSquares(part, true);
      double moved = blocks.takeSquares();
      addSquares(part, false);
      if (moved > ROUNDING * blocks.takeSquares()) {
        return false;
      }
    }
    return true;
  }

  private void addSquares(FusedBuffers.Part part, boolean lessInput) {
    Block block = blocks.of(part.type());
    for (int at = 0; at < part.bytes(); at += Blocks.bytes(part, at)) {
      block.load(part.type(), part.output(), at, Blocks.count(part, at), 1);
      if (lessInput) {
        block.subtract(part.type(), part.input(), at);
      }
      block.addSquares();
    }
  }
}

package io.flotilla.transport.internal.collective;

import static com.google.common.base.Preconditions.checkArgument;

/** The arithmetic of a ring's last hop with no network around it, for a benchmark to time. */
public final class Reduction {
  private final Block block = new FloatBlock();
  private final int bytes;
  private final Memory own;
  private final Memory received;
  private final Memory mean;

  /** Prepares a whole number of blocks. */
  public Reduction(int floats) {
    checkArgument(floats % Block.LENGTH == 0);
    bytes = floats * Float.BYTES;
    own = Memory.allocate(bytes);
    received = Memory.allocate(bytes);
    mean = Memory.allocate(bytes);
  }

  /** Averages them, and returns whether the result is finite. */
  public boolean run() {
    for (int at = 0; at < bytes; at += Block.LENGTH * Float.BYTES) {
      block.load(ElementType.FLOAT32, own, at, Block.LENGTH, 1);
      block.add(ElementType.FLOAT32, received, at);
      block.finish(2);
      block.store(ElementType.FLOAT32, mean, at);
    }
    return !block.takeNonFinite();
  }
}

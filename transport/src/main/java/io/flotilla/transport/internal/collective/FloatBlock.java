package io.flotilla.transport.internal.collective;

import java.util.Arrays;

/** A {@link Block} that computes in float32. */
final class FloatBlock implements Block {
  /** A float32 total takes at most this many squares, which keeps its rounding error small. */
  private static final int SQUARES_PER_FLOAT = 256;

  private final float[] sum = new float[LENGTH];
  private final float[] term = new float[LENGTH];
  private final float[] marked = new float[LENGTH];
  private final float[] probe = new float[LENGTH];
  private final float[] squares = new float[LENGTH];
  private final short[] halves = new short[LENGTH];
  private int count;
  private int probed;
  private int squaredBlocks;
  private double squaresTotal;

  @Override
  public void load(ElementType type, Memory from, int offset, int count, float scale) {
    this.count = count;
    read(type, from, offset, sum);
    if (scale != 1) {
      for (int i = 0; i < count; i++) {
        sum[i] *= scale;
      }
    }
  }

  @Override
  public void add(ElementType type, Memory from, int offset) {
    read(type, from, offset, term);
    for (int i = 0; i < count; i++) {
      sum[i] += term[i];
    }
  }

  @Override
  public void mark() {
    System.arraycopy(sum, 0, marked, 0, count);
  }

  @Override
  public void pullTowards(ElementType type, Memory from, int offset, double weight) {
    read(type, from, offset, term);
    float factor = (float) weight;
    for (int i = 0; i < count; i++) {
      sum[i] += factor * (term[i] - marked[i]);
    }
  }

  @Override
  public void finish(float divisor) {
    probed = Math.max(probed, count);
    for (int i = 0; i < count; i++) {
      float result = sum[i] / divisor;
      sum[i] = result;
      probe[i] +=
          result
              * 0; // This is zero unless the value is not finite. A branch here would stop the JIT
      // from vectorising.
    }
  }

  @Override
  public void store(ElementType type, Memory to, int offset) {
    if (type == ElementType.FLOAT32) {
      to.floats().put(offset / Float.BYTES, sum, 0, count);
      return;
    }
    for (int i = 0; i < count; i++) {
      halves[i] =
          type == ElementType.FLOAT16 ? Halves.toFloat16(sum[i]) : Halves.toBfloat16(sum[i]);
    }
    to.shorts().put(offset / Short.BYTES, halves, 0, count);
  }

  @Override
  public boolean takeNonFinite() {
    boolean found = false;
    for (int i = 0; i < probed; i++) {
      if (probe[i] != 0) {
        probe[i] = 0;
        found = true;
      }
    }
    probed = 0;
    return found;
  }

  @Override
  public void subtract(ElementType type, Memory from, int offset) {
    read(type, from, offset, term);
    for (int i = 0; i < count; i++) {
      sum[i] -= term[i];
    }
  }

  @Override
  public void addSquares() {
    for (int i = 0; i < count; i++) {
      squares[i] +=
          sum[i] * sum[i]; // The JIT would not vectorise a loop that adds into a single total.
    }
    if (++squaredBlocks == SQUARES_PER_FLOAT) {
      squaresTotal = takeSquares();
    }
  }

  @Override
  public double takeSquares() {
    double total = squaresTotal;
    for (float square : squares) {
      total += square;
    }
    Arrays.fill(squares, 0);
    squaredBlocks = 0;
    squaresTotal = 0;
    return total;
  }

  private void read(ElementType type, Memory from, int offset, float[] into) {
    if (type == ElementType.FLOAT32) {
      from.floats().get(offset / Float.BYTES, into, 0, count);
      return;
    }
    from.shorts().get(offset / Short.BYTES, halves, 0, count);
    for (int i = 0; i < count; i++) {
      into[i] =
          type == ElementType.FLOAT16
              ? Halves.fromFloat16(halves[i])
              : Halves.fromBfloat16(halves[i]);
    }
  }
}

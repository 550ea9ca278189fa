package io.flotilla.transport.internal.collective;

/** A {@link Block} of float64 elements. */
final class DoubleBlock implements Block {
  private final double[] sum = new double[LENGTH];
  private final double[] term = new double[LENGTH];
  private final double[] marked = new double[LENGTH];
  private int count;
  private boolean nonFinite;
  private double squares;

  @Override
  public void load(ElementType type, Memory from, int offset, int count, float scale) {
    this.count = count;
    from.doubles().get(offset / Double.BYTES, sum, 0, count);
    if (scale != 1) {
      for (int i = 0; i < count; i++) {
        sum[i] *= scale;
      }
    }
  }

  @Override
  public void add(ElementType type, Memory from, int offset) {
    from.doubles().get(offset / Double.BYTES, term, 0, count);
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
    from.doubles().get(offset / Double.BYTES, term, 0, count);
    for (int i = 0; i < count; i++) {
      sum[i] += weight * (term[i] - marked[i]);
    }
  }

  @Override
  public void finish(float divisor) {
    for (int i = 0; i < count; i++) {
      sum[i] /= divisor;
      nonFinite |= !Double.isFinite(sum[i]);
    }
  }

  @Override
  public void store(ElementType type, Memory to, int offset) {
    to.doubles().put(offset / Double.BYTES, sum, 0, count);
  }

  @Override
  public boolean takeNonFinite() {
    boolean found = nonFinite;
    nonFinite = false;
    return found;
  }

  @Override
  public void subtract(ElementType type, Memory from, int offset) {
    from.doubles().get(offset / Double.BYTES, term, 0, count);
    for (int i = 0; i < count; i++) {
      sum[i] -= term[i];
    }
  }

  @Override
  public void addSquares() {
    for (int i = 0; i < count; i++) {
      squares += sum[i] * sum[i];
    }
  }

  @Override
  public double takeSquares() {
    double total = squares;
    squares = 0;
    return total;
  }
}

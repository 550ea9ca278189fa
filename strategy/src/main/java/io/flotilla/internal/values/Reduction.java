package io.flotilla.internal.values;

import static com.google.common.base.Preconditions.checkArgument;

import java.nio.ByteBuffer;
import org.tensorflow.proto.DataType;

/**
 * A way to combine values element by element. Floats are combined as doubles, and integers exactly.
 */
public enum Reduction {
  SUM,
  MEAN,
  MIN,
  MAX;

  /** Combines values that are added one at a time. */
  final class Total {
    private final Value like;
    private final boolean whole;
    private final int width;

    /** Each element is a long, or the bits of a double. */
    private final long[] elements;

    private int terms;

    Total(Value like) {
      this.like = like;
      DataType type = like.type();
      whole = type == DataType.DT_INT32 || type == DataType.DT_INT64;
      checkArgument(
          type == DataType.DT_FLOAT
              || type == DataType.DT_DOUBLE
              || (whole && Reduction.this != MEAN),
          "There is no %s of the type %s: cast it to float32 or float64",
          Reduction.this,
          type);
      width = type == DataType.DT_FLOAT || type == DataType.DT_INT32 ? 4 : 8;
      elements = new long[like.bytes().capacity() / width];
    }

    void clear() {
      terms = 0;
    }

    void add(ByteBuffer bytes) {
      for (int i = 0; i < elements.length; i++) {
        if (whole) {
          long term = width == 4 ? bytes.getInt(4 * i) : bytes.getLong(8 * i);
          elements[i] = terms == 0 ? term : combine(elements[i], term);
        } else {
          double term = width == 4 ? bytes.getFloat(4 * i) : bytes.getDouble(8 * i);
          elements[i] =
              Double.doubleToRawLongBits(
                  terms == 0 ? term : combine(Double.longBitsToDouble(elements[i]), term));
        }
      }
      terms++;
    }

    Value result() {
      ByteBuffer bytes = Value.allocate(elements.length * width);
      for (int i = 0; i < elements.length; i++) {
        double real = Double.longBitsToDouble(elements[i]) / (Reduction.this == MEAN ? terms : 1);
        switch (like.type()) {
          case DT_INT32 -> bytes.putInt(4 * i, Math.toIntExact(elements[i]));
          case DT_INT64 -> bytes.putLong(8 * i, elements[i]);
          case DT_FLOAT -> bytes.putFloat(4 * i, (float) real);
          default -> bytes.putDouble(8 * i, real);
        }
      }
      return like.with(bytes);
    }
  }

  private long combine(long a, long b) {
    return this == MIN ? Math.min(a, b) : this == MAX ? Math.max(a, b) : a + b;
  }

  private double combine(double a, double b) {
    return this == MIN ? Math.min(a, b) : this == MAX ? Math.max(a, b) : a + b;
  }
}

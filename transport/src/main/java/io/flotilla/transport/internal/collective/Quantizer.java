package io.flotilla.transport.internal.collective;

import static com.google.common.base.Preconditions.checkArgument;

/**
 * Rounds a block of floats to a few bits each. A block travels as a float32 scale, and then for
 * each value the nearest multiple of that scale, plus an offset that keeps it from being negative.
 */
final class Quantizer {
  /** The values in a block. With the scale, they take 8.25 or 4.25 bits each. */
  static final int LENGTH = 128;

  private final int bits;
  private final int largest;
  private final int[] levels = new int[LENGTH];
  private final byte[] packed;

  Quantizer(int bits) {
    checkArgument(bits == 8 || bits == 4);
    this.bits = bits;
    largest = (1 << (bits - 1)) - 1;
    packed = new byte[LENGTH * bits / Byte.SIZE];
  }

  int blockBytes() {
    return Float.BYTES + packed.length;
  }

  /** Writes a block, and leaves in each value the part of it that the rounding has lost. */
  void encode(float[] values, Memory to, int offset) {
    // The bits of magnitudes are in the order of their values, and a NaN comes above them all.
    int most = 0;
    for (float value : values) {
      most = Math.max(most, Float.floatToRawIntBits(value) & Integer.MAX_VALUE);
    }
    float scale = Float.intBitsToFloat(most) / largest;
    // The inverse of a smaller scale could be infinite, so such values wait as errors.
    scale = scale < Float.MIN_NORMAL ? 0 : scale;
    float inverse = scale == 0 ? 0 : 1 / scale;
    for (int i = 0; i < LENGTH; i++) {
      levels[i] = (int) (values[i] * inverse + (largest + 0.5f));
      values[i] -= (levels[i] - largest) * scale;
    }
    for (int i = 0; i < packed.length; i++) {
      packed[i] = (byte) (bits == 8 ? levels[i] : levels[i] | levels[i + LENGTH / 2] << 4);
    }
    to.bytes.putFloat(offset, scale).put(offset + Float.BYTES, packed);
  }

  /** Adds a block to some sums, and returns whether it is finite. */
  boolean addTo(float[] sums, Memory from, int offset) {
    float scale = from.bytes.getFloat(offset);
    from.bytes.get(offset + Float.BYTES, packed);
    if (bits == 8) {
      for (int i = 0; i < LENGTH; i++) {
        sums[i] += ((packed[i] & 0xff) - largest) * scale;
      }
    } else {
      for (int i = 0; i < LENGTH / 2; i++) {
        sums[i] += ((packed[i] & 0xf) - largest) * scale;
        sums[i + LENGTH / 2] += ((packed[i] >> 4 & 0xf) - largest) * scale;
      }
    }
    return Float.isFinite(scale);
  }
}

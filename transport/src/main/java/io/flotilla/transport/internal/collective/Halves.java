package io.flotilla.transport.internal.collective;

/** Converts between float32 and the two 16-bit formats, rounding to nearest and ties to even. */
final class Halves {
  private Halves() {}

  static float fromBfloat16(short bits) {
    return Float.intBitsToFloat(bits << 16);
  }

  static short toBfloat16(float value) {
    int bits = Float.floatToIntBits(value);
    return (short) ((bits + 0x7FFF + ((bits >> 16) & 1)) >> 16);
  }

  static float fromFloat16(short bits) {
    int magnitude = bits & 0x7FFF;
    // Multiplying moves the exponent's bias from 15 to 127, and normalises subnormals with it.
    float value =
        magnitude >= 0x7C00
            ? Float.intBitsToFloat(0x7F80_0000 | magnitude << 13)
            : Float.intBitsToFloat(magnitude << 13) * 0x1p112f;
    return bits < 0 ? -value : value;
  }

  static short toFloat16(float value) {
    int sign = (Float.floatToRawIntBits(value) >> 16) & 0x8000;
    float magnitude = Math.abs(value);
    if (!(magnitude < 65_520f)) {
      return (short) (sign | (Float.isNaN(value) ? 0x7E00 : 0x7C00));
    }
    int exponent = Math.max(Math.getExponent(magnitude), -14);
    // A significand that rounds up to 2048 carries into the exponent, as it should.
    int significand = (int) Math.rint(Math.scalb(magnitude, 10 - exponent));
    return (short) (sign | (((exponent + 14) << 10) + significand));
  }
}

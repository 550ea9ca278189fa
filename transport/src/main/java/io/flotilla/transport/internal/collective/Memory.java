package io.flotilla.transport.internal.collective;

import static java.nio.ByteOrder.LITTLE_ENDIAN;

import java.nio.ByteBuffer;
import java.nio.DoubleBuffer;
import java.nio.FloatBuffer;
import java.nio.ShortBuffer;
import org.jspecify.annotations.Nullable;

/** A buffer, addressed by byte, that can be copied to and from arrays in bulk. Little-endian. */
final class Memory {
  final ByteBuffer bytes;
  private final ByteBuffer source;
  private @Nullable FloatBuffer floats;
  private @Nullable ShortBuffer shorts;
  private @Nullable DoubleBuffer doubles;

  Memory(ByteBuffer source) {
    this.source = source;
    bytes = source.duplicate().clear().order(LITTLE_ENDIAN);
  }

  static Memory allocate(int length) {
    return new Memory(ByteBuffer.allocateDirect(length));
  }

  /**
   * Returns a view of a buffer. That is this one if it can be, since a link mostly reuses its
   * buffer.
   */
  @SuppressWarnings("ReferenceEquality") // This asks for the same memory, not the same contents.
  Memory onto(ByteBuffer buffer) {
    return buffer == source ? this : new Memory(buffer);
  }

  void copyTo(int offset, Memory target, int targetOffset, int length) {
    target.bytes.put(targetOffset, bytes, offset, length);
  }

  FloatBuffer floats() {
    if (floats == null) {
      floats = bytes.asFloatBuffer();
    }
    return floats;
  }

  ShortBuffer shorts() {
    if (shorts == null) {
      shorts = bytes.asShortBuffer();
    }
    return shorts;
  }

  DoubleBuffer doubles() {
    if (doubles == null) {
      doubles = bytes.asDoubleBuffer();
    }
    return doubles;
  }
}

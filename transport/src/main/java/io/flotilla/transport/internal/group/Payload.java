package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.FusedBuffers;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/** The buffers that one collective reads, each with the buffer that receives its result. */
public final class Payload {
  /** The arguments of one {@link #add}. */
  record Entry(String name, ValueType type, ByteBuffer input, ByteBuffer output) {}

  final List<Entry> entries = new ArrayList<>();
  final FusedBuffers buffers = new FusedBuffers();

  // The same buffers again, by what an all-reduce does with them.
  final FusedBuffers exact = new FusedBuffers();
  final FusedBuffers rounded = new FusedBuffers();
  final FusedBuffers errors = new FusedBuffers();

  /** The bits of a rounded value, or zero if there is none. */
  int bits;

  /**
   * Adds a little-endian buffer, whole. A tensor too large for one is added in several.
   *
   * @param name what to call it in an error
   * @param output as long as the input, and apart from it
   */
  public Payload add(String name, ValueType type, ByteBuffer input, ByteBuffer output) {
    buffers.add(name, type.element, input, output);
    entries.add(new Entry(name, type, input, output));
    switch (type) {
      case FLOAT32_IN_8_BITS, FLOAT32_IN_4_BITS -> {
        bits = type == ValueType.FLOAT32_IN_8_BITS ? 8 : 4;
        rounded.addLastOf(buffers);
      }
      case ROUNDING_ERROR -> errors.addLastOf(buffers);
      default -> exact.addLastOf(buffers);
    }
    return this;
  }

  /** Copies each input to its output. */
  public void keepInput() {
    buffers.keepInput();
  }
}

package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.FusedBuffers;
import java.nio.ByteBuffer;

/** The buffers that one collective reads, each with the buffer that receives its result. */
public final class Payload {
  final FusedBuffers buffers = new FusedBuffers();

  /**
   * Adds a little-endian buffer, whole. A tensor too large for one is added in several.
   *
   * @param name what to call it in an error
   * @param output as long as the input, and apart from it
   */
  public Payload add(String name, ValueType type, ByteBuffer input, ByteBuffer output) {
    buffers.add(name, type.element, input, output);
    return this;
  }

  /** Copies each input to its output. */
  public void keepInput() {
    buffers.keepInput();
  }
}

package io.flotilla.transport.internal.aeron;

import java.nio.ByteBuffer;
import org.agrona.DirectBuffer;
import org.jspecify.annotations.Nullable;

/** Shows part of an Aeron log as a {@link ByteBuffer}, with no copy and no allocation. */
final class Window {
  private @Nullable ByteBuffer log;
  private ByteBuffer view = ByteBuffer.allocate(0);

  @SuppressWarnings("ReferenceEquality") // This asks for the same mapping, not the same contents.
  ByteBuffer onto(DirectBuffer buffer, int offset, int length) {
    if (buffer.byteBuffer() != log) {
      log = buffer.byteBuffer();
      view = log.duplicate();
    }
    int start = buffer.wrapAdjustment() + offset;
    return view.limit(start + length).position(start);
  }
}

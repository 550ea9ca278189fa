package io.flotilla.transport.internal.collective;

import static com.google.common.base.Preconditions.checkArgument;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/** The buffers that one collective moves, fused: those of one type count as one long array. */
public final class FusedBuffers {
  /** One buffer, and where its result goes. */
  record Part(String name, ElementType type, Memory input, Memory output, int bytes) {}

  final List<Span> spans = new ArrayList<>();
  final List<Part> parts = new ArrayList<>();

  private long total;

  /**
   * Adds a little-endian buffer, whole. A tensor too large for one is added in several.
   *
   * @param name what to call it in an error
   * @param output as long as the input, and apart from it
   */
  public FusedBuffers add(String name, ElementType type, ByteBuffer input, ByteBuffer output) {
    int bytes = input.capacity();
    checkArgument(
        bytes == output.capacity() && bytes % type.bytes == 0, "%s has the wrong length", name);
    add(new Part(name, type, new Memory(input), new Memory(output), bytes));
    return this;
  }

  /** Adds the buffer that was last added to others. */
  public void addLastOf(FusedBuffers others) {
    add(others.parts.get(others.parts.size() - 1));
  }

  /** Returns the length of all the buffers together. */
  public long bytes() {
    return total;
  }

  /** Makes the output what the input is. */
  public void keepInput() {
    for (Part part : parts) {
      part.input().copyTo(0, part.output(), 0, part.bytes());
    }
  }

  private void add(Part part) {
    parts.add(part);
    total += part.bytes();
    if (part.bytes() > 0) {
      spanOf(part.type()).add(part);
    }
  }

  private Span spanOf(ElementType type) {
    for (Span span : spans) {
      if (span.type == type) {
        return span;
      }
    }
    spans.add(new Span(type));
    return spans.get(spans.size() - 1);
  }
}

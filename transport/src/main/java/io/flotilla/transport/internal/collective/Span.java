package io.flotilla.transport.internal.collective;

import com.google.common.primitives.Longs;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** The parts of a payload that have one type, addressed by byte as if they lay end to end. */
final class Span {
  final ElementType type;
  final List<FusedBuffers.Part> parts = new ArrayList<>();
  private long[] starts = new long[2];

  Span(ElementType type) {
    this.type = type;
  }

  void add(FusedBuffers.Part part) {
    parts.add(part);
    starts = Longs.ensureCapacity(starts, parts.size() + 1, parts.size());
    starts[parts.size()] = starts[parts.size() - 1] + part.bytes();
  }

  long bytes() {
    return starts[parts.size()];
  }

  /** Returns the index of the part that holds a byte. */
  int indexAt(long at) {
    int found = Arrays.binarySearch(starts, 0, parts.size(), at);
    return found >= 0 ? found : -found - 2;
  }

  /** Returns where a byte of the span lies within a part. */
  int offset(int index, long at) {
    return (int) (at - starts[index]);
  }

  /** Copies bytes out of the inputs or the outputs. */
  void read(boolean outputs, long at, Memory to, int offset, int length) {
    for (int done = 0, index = indexAt(at); done < length; index++) {
      FusedBuffers.Part part = parts.get(index);
      int from = offset(index, at + done);
      int count = Math.min(length - done, part.bytes() - from);
      (outputs ? part.output() : part.input()).copyTo(from, to, offset + done, count);
      done += count;
    }
  }

  /** Copies bytes into the outputs. */
  void write(long at, Memory from, int offset, int length) {
    for (int done = 0, index = indexAt(at); done < length; index++) {
      FusedBuffers.Part part = parts.get(index);
      int to = offset(index, at + done);
      int count = Math.min(length - done, part.bytes() - to);
      from.copyTo(offset + done, part.output(), to, count);
      done += count;
    }
  }
}

package io.flotilla.ops.internal.capi;

import com.sun.jna.Pointer;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** Shows native memory as buffers. */
final class Segments {
  private static final long SEGMENT = 1L << 30;

  /** Views of the address space, a segment apart. Slicing one is far cheaper than a call to JNI. */
  private static final Map<Long, ByteBuffer> WINDOWS = new ConcurrentHashMap<>();

  private Segments() {}

  static List<ByteBuffer> of(long address, long length) {
    List<ByteBuffer> segments = new ArrayList<>(1);
    for (long at = 0; at < length; at += SEGMENT) {
      long base = Math.max(1, (address + at) & -SEGMENT); // JNI takes no null address.
      ByteBuffer window =
          WINDOWS.computeIfAbsent(
              base, start -> new Pointer(start).getByteBuffer(0, Integer.MAX_VALUE));
      segments.add(
          window
              .slice((int) (address + at - base), (int) Math.min(SEGMENT, length - at))
              .order(ByteOrder.nativeOrder()));
    }
    return segments;
  }
}

package io.flotilla.ops.internal.capi;

import com.sun.jna.Pointer;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/**
 * References to a kernel's tensors. Their memory stays valid until this is closed, on any thread.
 */
public final class Lease implements AutoCloseable {
  private static final long SEGMENT = 1L << 30;

  /** Views of the address space, a segment apart. Slicing one is far cheaper than a call to JNI. */
  private static final Map<Long, ByteBuffer> WINDOWS = new ConcurrentHashMap<>();

  final long[] inputs;
  final long[] outputs;
  final long[] lengths;

  Lease(int size) {
    inputs = new long[size];
    outputs = new long[size];
    lengths = new long[size];
  }

  /** Returns the number of tensors each way. */
  public int size() {
    return inputs.length;
  }

  /** Returns an input's memory. */
  public List<ByteBuffer> input(int index) {
    return segments(inputs[index], lengths[index]);
  }

  /** Returns an output's memory, or nothing if it is the input. */
  public List<ByteBuffer> output(int index) {
    return outputs[index] == 0 ? List.of() : segments(outputs[index], lengths[index]);
  }

  @Override
  public void close() {
    for (long[] tensors : List.of(inputs, outputs)) {
      for (int i = 0; i < tensors.length; i++) {
        if (tensors[i] != 0) {
          CApi.TF_DeleteTensor(tensors[i]);
          tensors[i] = 0;
        }
      }
    }
  }

  private static List<ByteBuffer> segments(long tensor, long length) {
    long data = CApi.TF_TensorData(tensor);
    List<ByteBuffer> segments = new ArrayList<>(1);
    for (long at = 0; at < length; at += SEGMENT) {
      long base = Math.max(1, (data + at) & -SEGMENT); // JNI takes no null address.
      ByteBuffer window =
          WINDOWS.computeIfAbsent(
              base, start -> new Pointer(start).getByteBuffer(0, Integer.MAX_VALUE));
      segments.add(
          window
              .slice((int) (data + at - base), (int) Math.min(SEGMENT, length - at))
              .order(ByteOrder.nativeOrder()));
    }
    return segments;
  }
}

package io.flotilla.ops.internal.capi;

import java.nio.ByteBuffer;
import java.util.List;

/**
 * The memory of one of an exchange's tensors, in native byte order. A tensor comes in several
 * segments if it is too large for one buffer, and in none if it is empty.
 *
 * @param output empty for a tensor that is only passed through
 */
public record HostTensor(List<ByteBuffer> input, List<ByteBuffer> output) {
  /** Copies one side of a tensor to a side of another of the same length. */
  public static void copy(List<ByteBuffer> from, List<ByteBuffer> to) {
    for (int i = 0; i < from.size(); i++) {
      to.get(i).put(0, from.get(i), 0, from.get(i).capacity());
    }
  }

  /** Returns the input of a small tensor. */
  public ByteBuffer in() {
    return input.get(0);
  }

  /** Returns the output of a small tensor. */
  public ByteBuffer out() {
    return output.get(0);
  }
}

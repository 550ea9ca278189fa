package io.flotilla.ops.internal.capi;

import com.sun.jna.Native;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/**
 * Memory for the results of the tensors that are changed in place, until the handler has succeeded.
 * It is kept from run to run, because fresh memory costs a page fault for every 4 KB. The buffers
 * that show it are kept too, for as long as no input moves.
 */
final class Staging {
  private static final long ALIGNMENT = 64;

  /** References to the inputs, during a run. */
  final long[] inputs;

  private final long[] addresses;
  private final long[] lengths;
  private List<HostTensor> tensors = List.of();
  private long memory;

  Staging(int size) {
    inputs = new long[size];
    addresses = new long[size];
    lengths = new long[size];
  }

  /** Returns the memory of each input, and room for its result. */
  List<HostTensor> bind() {
    boolean moved = tensors.size() != inputs.length;
    for (int i = 0; i < inputs.length; i++) {
      long address = CApi.TF_TensorData(inputs[i]);
      long length = CApi.TF_TensorByteSize(inputs[i]);
      moved |= address != addresses[i] || length != lengths[i];
      addresses[i] = address;
      lengths[i] = length;
    }
    if (moved) {
      allocate();
    }
    return tensors;
  }

  /** Overwrites each input with its result. */
  void commit() {
    for (int i = 0; i < tensors.size(); i++) {
      HostTensor.copy(tensors.get(i).output(), tensors.get(i).input());
    }
  }

  void free() {
    tensors = List.of();
    Native.free(memory);
    memory = 0;
  }

  private void allocate() {
    free();
    long bytes = Arrays.stream(lengths).map(Staging::align).sum() + ALIGNMENT;
    memory = Native.malloc(bytes);
    if (memory == 0) {
      throw new IllegalStateException("There is no memory for the " + bytes + " bytes of a round");
    }
    List<HostTensor> views = new ArrayList<>();
    long at = align(memory);
    for (int i = 0; i < inputs.length; i++) {
      views.add(new HostTensor(Segments.of(addresses[i], lengths[i]), Segments.of(at, lengths[i])));
      at += align(lengths[i]);
    }
    tensors = views;
  }

  private static long align(long bytes) {
    return (bytes + ALIGNMENT - 1) & -ALIGNMENT;
  }
}

package io.flotilla.ops.internal.capi;

import java.util.AbstractList;
import java.util.List;

/**
 * References to a kernel's tensors. Their memory stays valid until this is closed, on any thread.
 */
public final class Lease implements AutoCloseable {
  final long[] inputs;
  final long[] outputs;
  final Staging staging;

  private final Wiring wiring;
  private final Instance instance;
  private boolean closed;

  Lease(Wiring wiring, Instance instance) {
    this.wiring = wiring;
    this.instance = instance;
    wiring.lastUser = instance;
    inputs = new long[wiring.outputs];
    outputs = new long[wiring.outputs];
    staging = instance.borrow(wiring.inputOf.length - wiring.outputs);
  }

  /**
   * Returns the tensors in the handler's order. Those changed in place are the same objects in
   * every run, for as long as their memory stays where it is.
   */
  public List<HostTensor> tensors() {
    List<HostTensor> inPlace = staging.bind();
    HostTensor[] passed = new HostTensor[inputs.length];
    for (int i = 0; i < passed.length; i++) {
      long length = CApi.TF_TensorByteSize(inputs[i]);
      passed[i] =
          new HostTensor(
              Segments.of(CApi.TF_TensorData(inputs[i]), length),
              outputs[i] == 0 ? List.of() : Segments.of(CApi.TF_TensorData(outputs[i]), length));
    }
    return new AbstractList<>() {
      @Override
      public HostTensor get(int index) {
        int input = wiring.inputOf[index];
        return input < passed.length ? passed[input] : inPlace.get(input - passed.length);
      }

      @Override
      public int size() {
        return wiring.inputOf.length;
      }
    };
  }

  /** Replaces the tensors that are changed in place with what the handler wrote for them. */
  public void commit() {
    staging.commit();
  }

  @Override
  public synchronized void close() {
    if (!closed) {
      closed = true;
      delete(inputs);
      delete(outputs);
      delete(staging.inputs);
      instance.giveBack(staging);
    }
  }

  private static void delete(long[] tensors) {
    for (int i = 0; i < tensors.length; i++) {
      if (tensors[i] != 0) {
        CApi.TF_DeleteTensor(tensors[i]);
        tensors[i] = 0;
      }
    }
  }
}

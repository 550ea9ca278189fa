package io.flotilla.ops.internal;

import io.flotilla.ops.internal.capi.HostTensor;
import java.util.List;

/** The Java side of an {@link Exchange}. */
public interface Handler {
  /** Reads the inputs and fills the outputs. Their memory is gone once this returns. */
  void exchange(List<HostTensor> tensors);
}

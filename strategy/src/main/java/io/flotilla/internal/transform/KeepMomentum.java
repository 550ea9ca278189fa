package io.flotilla.internal.transform;

import io.flotilla.internal.graph.SharedVariable;

/** Leaves each worker its own momentum, as PyTorch's periodic averager does. */
public record KeepMomentum() implements Transform {
  @Override
  public double bytesRatio() {
    return 0.5;
  }

  @Override
  public boolean sends(SharedVariable.Role role) {
    return role != SharedVariable.Role.SLOT;
  }
}

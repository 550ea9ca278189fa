package io.flotilla.internal.transform;

import io.flotilla.Role;

/** Leaves each worker its own momentum, as PyTorch's periodic averager does. */
public record KeepMomentum() implements Transform {
  @Override
  public double bytesRatio() {
    return 0.5;
  }

  @Override
  public boolean sends(Role role) {
    return role != Role.SLOT;
  }
}

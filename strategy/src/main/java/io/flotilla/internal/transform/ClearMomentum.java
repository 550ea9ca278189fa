package io.flotilla.internal.transform;

import io.flotilla.Role;
import io.flotilla.internal.graph.Var;
import org.tensorflow.op.Ops;

/** Sets the momentum to zero in every round. This is the baseline that the paper compares with. */
public record ClearMomentum() implements Transform {
  @Override
  public double bytesRatio() {
    return 0.5;
  }

  @Override
  public boolean sends(Role role) {
    return role != Role.SLOT;
  }

  @Override
  public boolean actsWithoutPeers() {
    return true;
  }

  @Override
  public void finish(RoundScope round) {
    Ops after = round.afterEffects();
    for (Var slot : round.state().floatSlots()) {
      round.addEffect(slot.assign(after, slot.zero(round.inside())));
    }
  }
}

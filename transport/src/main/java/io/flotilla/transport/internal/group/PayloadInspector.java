package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Inspector;
import java.util.Set;

/** Measures what a round did to a payload. It reuses its memory, so it serves one thread. */
public final class PayloadInspector {
  private final Inspector inspector = new Inspector();

  /** Returns the Euclidean distance from input to output, over the buffers with the given names. */
  public double distance(Payload payload, Set<String> names) {
    return inspector.distance(payload.buffers, names);
  }

  /** Returns whether every output is its input, but for rounding. */
  public boolean isUnmoved(Payload payload) {
    return inspector.isUnmoved(payload.buffers);
  }
}

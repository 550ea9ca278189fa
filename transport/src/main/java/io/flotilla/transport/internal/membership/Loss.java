package io.flotilla.transport.internal.membership;

import static java.util.Objects.requireNonNull;

/** How a member came to be gone, and the sentence that tells a user so. */
public record Loss(Kind kind, String why) {
  /** From least to most certain. */
  public enum Kind {
    /** It may be alive beyond a partition, so it counts against a quorum. */
    SILENT,
    /** It has certainly stopped, and its last report has been heard. */
    DEAD,
    /** It said goodbye. */
    LEFT
  }

  /** Refuses a loss that came off the wire with a field missing. */
  public Loss {
    requireNonNull(kind);
    requireNonNull(why);
  }

  Loss surer(Loss other) {
    return other.kind.compareTo(kind) > 0 ? other : this;
  }
}

package io.flotilla.transport.internal.membership;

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

  Loss surer(Loss other) {
    return other.kind.compareTo(kind) > 0 ? other : this;
  }
}

package io.flotilla.transport.internal.membership;

/** How a member came to be gone, and what the user is told of it. */
public record Loss(Certainty certainty, Fault fault) {
  /** From least to most certain. */
  public enum Certainty {
    /** It may be alive beyond a partition, so it counts against a quorum. */
    SILENT,
    /** It has certainly stopped, and its last report has been heard. */
    DEAD,
    /** It said goodbye. */
    LEFT
  }

  Loss surer(Loss other) {
    return other.certainty.compareTo(certainty) > 0 ? other : this;
  }
}

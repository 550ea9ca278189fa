package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;

/**
 * The way out of each host of a network that a {@link Relay} carries. The faults are percentages of
 * the packets, and are drawn from the seed.
 *
 * @param queueKb the size of the tail-drop queue in front of the link
 */
public record ShapedLink(
    double roundTripMs,
    int mbits,
    int queueKb,
    double loss,
    double reordering,
    double duplication,
    long seed) {

  /** Checks the figures. */
  public ShapedLink {
    checkArgument(
        roundTripMs >= 0 && roundTripMs <= 2000,
        "--round-trip is %s, but must be from 0 to 2000 ms",
        roundTripMs);
    checkArgument(queueKb >= 2, "--queue is %s, but must be at least 2 KB", queueKb);
  }

  /** Makes a link whose only fault is loss. */
  public ShapedLink(double roundTripMs, int mbits, int queueKb, double loss) {
    this(roundTripMs, mbits, queueKb, loss, 0, 0, 1);
  }

  /** Returns the time that the bytes take at the link's rate, and one round trip. */
  double limitMs(double bytes) {
    return 8 * bytes / mbits / 1e3 + roundTripMs;
  }
}

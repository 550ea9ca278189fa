package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

/** Refuses a bad number by name. */
final class Checks {
  private Checks() {}

  static float rate(String name, float rate) {
    checkArgument(
        rate > 0 && Float.isFinite(rate), "%s is %s, but must be positive and finite", name, rate);
    return rate;
  }

  static float momentum(String name, float momentum) {
    checkArgument(
        momentum >= 0 && momentum < 1,
        "%s is %s, but must be at least 0 and less than 1",
        name,
        momentum);
    return momentum;
  }
}

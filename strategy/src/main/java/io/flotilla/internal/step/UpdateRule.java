package io.flotilla.internal.step;

/** What is known of the slots with which a training op updates its weights. */
public enum UpdateRule {
  /** They are momentum, which starts at zero and may take any value. */
  MOMENTUM,
  /** They may be anything, such as Adam's mean of squares. */
  OTHER
}

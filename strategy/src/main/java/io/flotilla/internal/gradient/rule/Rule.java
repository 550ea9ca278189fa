package io.flotilla.internal.gradient.rule;

import org.jspecify.annotations.Nullable;

/** The formula for the gradient by one input of an op. */
@FunctionalInterface
interface Rule {
  /** Returns null if the input affects none of the outputs that reach the loss. */
  @Nullable Term gradient(Backward backward);
}

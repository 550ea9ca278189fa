package io.flotilla.internal.gradient.rule;

/** Says why no rule gives a gradient, in a clause about the op. */
public final class NoGradientException extends RuntimeException {
  private static final long serialVersionUID = 1;

  NoGradientException(String reason) {
    super(reason);
  }
}

package io.flotilla.internal.graph;

/** A variable that rounds may average, and what it is to the model. */
public record SharedVariable(Var variable, Role role) {
  /** What changes a variable. */
  public enum Role {
    /** It is trained. */
    WEIGHT,
    /** It is the optimizer's own, such as a momentum buffer. */
    SLOT,
    /** The model updates it, as batch norm does its moving mean. */
    STATISTIC
  }
}

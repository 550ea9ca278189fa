package io.flotilla;

/** What a variable is for, which decides what a round does with it. */
public enum Role {
  /** The forward pass reads it, and the step updates it from a gradient. All options apply. */
  WEIGHT,
  /** The optimizer keeps it from step to step, as it does momentum. The momentum rule applies. */
  SLOT,
  /**
   * The forward pass writes it, as batch norm does its moving mean. It is averaged in full
   * precision, and keeps what the model adds while a round travels.
   */
  STATISTIC,
  /** It steers the update, as a learning rate or a loss scale does. It stays as it was written. */
  SETTING,
  /** It adds up gradients until a step uses them. It is not sent. */
  ACCUMULATOR,
  /**
   * It counts what its own worker has seen. It is not sent, and {@link Worker#total} adds it up.
   */
  METRIC,
  /** It seeds a random op. It differs from rank to rank, and a checkpoint resumes it. */
  RANDOM_STATE,
  /** It is an integer, such as a global step. It is not averaged, and a newcomer receives it. */
  COUNTER,
  /** Nothing changes it, so it need only start equal on all workers. */
  FROZEN,
  /** Each worker keeps its own. */
  PRIVATE
}

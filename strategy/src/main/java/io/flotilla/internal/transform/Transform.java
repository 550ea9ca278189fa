package io.flotilla.internal.transform;

import io.flotilla.Role;
import io.flotilla.internal.bridge.VariableTensor;
import io.flotilla.internal.graph.SharedVariable;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.types.family.TType;

/**
 * Something that is done to values on their way into a round and back. Every method has a default
 * that changes nothing.
 *
 * <p>A transform is an immutable value. What it must remember between rounds goes into variables
 * from its {@link RoundScope}, which checkpoints save and newcomers receive.
 */
public interface Transform {
  /** What a transform needs to know of the weights as they once were. */
  enum Anchoring {
    NONE,
    /** Any values that all workers share will do, and the later the better. */
    LAST_AVERAGE,
    /** It acts on the whole change since the last round, also across {@code synchronize}. */
    LAST_ROUND
  }

  /** Returns whether rounds may send the variables that have a role. */
  default boolean sends(Role role) {
    return true;
  }

  /** Returns the bytes that a round sends with this, as a part of those without it. */
  default double bytesRatio() {
    return 1;
  }

  /** Returns what it needs of {@link RoundScope#anchor}. */
  default Anchoring anchoring() {
    return Anchoring.NONE;
  }

  /** Returns whether it changes the training of a worker that is alone. */
  default boolean actsWithoutPeers() {
    return false;
  }

  /**
   * Returns whether {@link #encode}, {@link #alongside} and {@link #decode} are called for a
   * variable.
   */
  default boolean appliesTo(SharedVariable shared) {
    return false;
  }

  /** Returns what is sent in place of a tensor. */
  default VariableTensor encode(RoundScope round, SharedVariable shared, VariableTensor tensor) {
    return tensor;
  }

  /** Returns tensors of its own variables that a round takes with a variable, and then replaces. */
  default List<VariableTensor> alongside(RoundScope round, SharedVariable shared) {
    return List.of();
  }

  /** Returns what a variable becomes, given the mean of what {@link #encode} returned. */
  default Operand<TType> decode(RoundScope round, SharedVariable shared, Operand<TType> mean) {
    return mean;
  }

  /** Adds what happens once the variables have their new values. */
  default void finish(RoundScope round) {}
}

package io.flotilla;

import static java.util.Objects.requireNonNull;

import org.tensorflow.Graph;
import org.tensorflow.Operand;

/**
 * The choices that every {@link Trainable} has. Each builder overrides these methods only to return
 * its own type, which compiled programs look for.
 *
 * @param <B> that type
 */
abstract class TrainableBuilder<B extends TrainableBuilder<B>> {
  final OptimizerOptions options;

  TrainableBuilder(Graph graph) {
    options = new OptimizerOptions(graph);
  }

  /** Sets the worker. The default is {@link Worker#join()}. */
  public B worker(Worker worker) {
    options.worker = requireNonNull(worker, "worker");
    return self();
  }

  /** Sets when and with whom to average. The default is {@code Strategy.periodic(8)}. */
  public B strategy(Strategy strategy) {
    options.strategy = requireNonNull(strategy, "strategy");
    return self();
  }

  /** Keeps variables, and their slots, to each worker: they are trained but never sent. */
  public B keepPrivate(Operand<?>... variables) {
    return role(Role.PRIVATE, variables);
  }

  /**
   * Gives variables a role, in place of the one that {@link Trainable#roles} would list. A later
   * call for the same variable replaces an earlier one. Every worker must say the same.
   *
   * @throws IllegalArgumentException if a variable's type does not suit the role. A role that the
   *     step contradicts, such as that of a weight for a variable with no gradient, is refused when
   *     the training op is built.
   */
  public B role(Role role, Operand<?>... variables) {
    options.overrule(requireNonNull(role, "role"), variables);
    return self();
  }

  @SuppressWarnings("unchecked")
  final B self() {
    return (B) this;
  }
}

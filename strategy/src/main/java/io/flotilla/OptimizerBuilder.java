package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import org.tensorflow.Graph;
import org.tensorflow.Operand;

/**
 * The further choices of an optimizer, which builds its own update and so can leave variables out.
 *
 * @param <B> the builder's own type
 */
abstract class OptimizerBuilder<B extends OptimizerBuilder<B>> extends TrainableBuilder<B> {
  OptimizerBuilder(Graph graph) {
    super(graph);
  }

  @Override
  public B role(Role role, Operand<?>... variables) {
    checkArgument(
        role != Role.SLOT,
        "An optimizer makes its own slots, so no variable can be given that role");
    return super.role(role, variables);
  }

  /** Leaves variables untrained. They still start equal on all workers. */
  public B freeze(Operand<?>... variables) {
    options.freeze(variables);
    return self();
  }

  /**
   * Freezes the variables whose whole names match a regular expression, such as {@code conv.*}. A
   * weight of a Keras model also goes by the name that Keras shows for it.
   */
  public B freezeMatching(String regex) {
    options.freezeMatching(regex);
    return self();
  }
}

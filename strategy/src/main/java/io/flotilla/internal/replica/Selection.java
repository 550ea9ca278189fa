package io.flotilla.internal.replica;

import io.flotilla.internal.transform.RoundScope;
import java.util.function.Consumer;
import org.tensorflow.Operand;
import org.tensorflow.types.TInt64;

/** Keeps rounds to a part of some variables, such as a fragment of each or the rows of a table. */
public interface Selection {
  /**
   * Selects the parts for a round that starts after a step, before anything reads them.
   *
   * @return what else the round may want done with that choice
   */
  Choice select(RoundScope starting, Operand<TInt64> step);

  /** Returns one that selects the same parts, for a round after which they are still to be sent. */
  default Selection neverMarked() {
    return (starting, step) -> {
      Choice choice = select(starting, step);
      return new Choice() {
        @Override
        public Consumer<RoundScope> remember() {
          return choice.remember();
        }
      };
    };
  }

  /** The parts of one round. */
  interface Choice {
    /** Notes that all workers average them, so that a later round need not. */
    default void markAsAveraged() {}

    /** Keeps them in variables, and returns what selects them again in a later step. */
    Consumer<RoundScope> remember();
  }
}

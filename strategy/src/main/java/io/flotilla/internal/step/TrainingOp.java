package io.flotilla.internal.step;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.StepCount;
import java.util.Collection;
import java.util.List;
import org.tensorflow.op.Op;

/** A training op in a graph. The defaults are those of a group of one, which is its own average. */
public interface TrainingOp {
  /** Returns the op to run for each step. */
  Op op();

  /** Returns the count of its optimizer's steps. */
  StepCount count();

  /** Has {@code synchronize} average more variables. */
  default void alsoAverage(List<Var> variables) {}

  /** Notes that this worker's own model has been saved. */
  default void onSaved() {}

  /** Collects a text from every worker, in the order of their ranks. */
  default Collection<String> allGather(String text) {
    return List.of(text);
  }
}

package io.flotilla.internal.step;

import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.replica.LocalUpdate;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RowAgreement;
import io.flotilla.internal.replica.StepCount;
import java.util.List;
import java.util.Optional;
import org.tensorflow.op.Ops;

/**
 * All from which one training op is built.
 *
 * @param tf the scope of the library's own ops
 * @param name the training op's
 * @param strategy describes the options, for the workers to compare
 * @param count the optimizer's, if an earlier op has made it
 */
public record Blueprint(
    Ops tf,
    String name,
    ModelState state,
    LocalUpdate update,
    StrategyOptions options,
    String strategy,
    Optional<StepCount> count) {
  Replica replica(StrategyOptions applied, RowAgreement rows, List<Replica> earlier) {
    return new Replica(
        tf,
        state,
        update,
        applied.transforms(),
        applied.schedule().timing().warmUpSteps(),
        rows,
        new Replica.Siblings(earlier, count));
  }
}

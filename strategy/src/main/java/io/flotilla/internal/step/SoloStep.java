package io.flotilla.internal.step;

import io.flotilla.internal.graph.SharedVariable;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.replica.Replica;
import io.flotilla.internal.replica.RowAgreement;
import io.flotilla.internal.replica.StepCount;
import io.flotilla.internal.schedule.RoundSchedule;
import io.flotilla.internal.transform.RoundScope;
import java.util.List;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.types.TInt64;

/**
 * The training op of a group of one. It is its own mean, so only transforms make it have rounds.
 */
record SoloStep(Op op, StepCount count) implements TrainingOp {
  static SoloStep of(Blueprint blueprint) {
    StrategyOptions options = blueprint.options().withoutPeers();
    Replica replica = blueprint.replica(options, RowAgreement.ALONE, List.of());
    Operand<TInt64> t = replica.updateLocally();
    Op op = options.transforms().isEmpty() ? t : transform(replica, t, options.schedule());
    replica.registerVariables();
    return new SoloStep(op, replica.optimizerSteps());
  }

  private static Op transform(Replica replica, Operand<TInt64> t, RoundSchedule schedule) {
    RoundScope due = replica.when(t, schedule.isDue(replica, t));
    replica.selections().forEach(each -> each.select(due, t).markAsAveraged());
    for (SharedVariable shared : replica.sentInRounds()) {
      if (replica.isTransformed(shared)) {
        Var variable = shared.variable();
        due.assign(variable, due.decode(shared, due.read(variable)));
      }
    }
    return due.close(due.isOpen());
  }
}

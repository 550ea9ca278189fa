package io.flotilla.internal.replica;

import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.common.collect.Multimaps;
import com.google.common.collect.Sets;
import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * Settles which training op averages a statistic that several have. The first op that was built
 * does while it is in use. A later one takes over while all the earlier ones rest, as in the second
 * phase of a program, so ops that run together never write one statistic twice.
 */
final class SharedStatistics {
  private final Map<Var, Operand<TBool>> conditions = new HashMap<>();
  private final List<Var> memories = new ArrayList<>();
  private final List<Function<Ops, Op>> updates = new ArrayList<>();

  SharedStatistics(Ops tf, List<Var> statistics, List<Replica> earlier) {
    Ops host = tf.withDevice(Exchange.HOST);
    ListMultimap<List<Replica>, Var> bySharers =
        Multimaps.index(
            statistics,
            v -> earlier.stream().filter(other -> other.state().statistics().contains(v)).toList());
    for (List<Replica> sharers : Sets.filter(bySharers.keySet(), some -> !some.isEmpty())) {
      Var seen = new OwnVariables(tf).counter("steps_of_others");
      Operand<TInt64> steps = host.math.addN(Lists.transform(sharers, Replica::progress));
      Operand<TBool> rest = host.math.equal(steps, seen.handle().expect(TInt64.class));
      memories.add(seen);
      updates.add(after -> seen.assign(after.withControlDependencies(rest), steps));
      bySharers.get(sharers).forEach(statistic -> conditions.put(statistic, rest));
    }
  }

  /** Returns when this op's rounds may assign a variable, or nothing if they always may. */
  Optional<Operand<TBool>> conditionOn(Var variable) {
    return Optional.ofNullable(conditions.get(variable));
  }

  /** Adds the ops by which each step notes how far the other ops have come. */
  List<Op> track(Ops after) {
    return updates.stream().map(update -> update.apply(after)).toList();
  }

  List<Var> variables() {
    return memories;
  }
}

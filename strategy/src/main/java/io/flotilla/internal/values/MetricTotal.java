package io.flotilla.internal.values;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.List;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.NdArray;
import org.tensorflow.types.family.TNumber;
import org.tensorflow.types.family.TType;

/** Computes a metric's result with the sums of all workers' counts fed in place of its own. */
public final class MetricTotal {
  private MetricTotal() {}

  /** Returns the result. */
  public static double of(Session session, Operand<? extends TNumber> result, Collectives all) {
    List<Output<?>> counts =
        Ancestors.byData(List.of(result)).stream()
            .filter(MetricTotal::readsVariable)
            .<Output<?>>map(op -> op.output(0))
            .toList();
    checkArgument(
        !counts.isEmpty(),
        "'%s' depends on no variable, so it is not a metric's result",
        result.op().name());
    Session.Runner reader = session.runner();
    counts.forEach(reader::fetch);
    List<TType> sums = new ArrayList<>();
    try (Result own = reader.run()) {
      Session.Runner runner = session.runner().fetch(result);
      for (int i = 0; i < counts.size(); i++) {
        TType count = (TType) own.get(i);
        sums.add(all.reduce(Reduction.SUM, Value.of(count)).tensorLike(count));
        runner.feed(counts.get(i), sums.get(i));
      }
      try (Result total = runner.run()) {
        NdArray<?> numbers = (NdArray<?>) total.get(0);
        checkArgument(
            numbers.size() == 1,
            "'%s' has %s numbers, not one",
            result.op().name(),
            numbers.size());
        return ((Number) numbers.getObject(new long[numbers.rank()])).doubleValue();
      }
    } finally {
      sums.forEach(TType::close);
    }
  }

  private static boolean readsVariable(GraphOperation op) {
    return op.type().equals("ReadVariableOp") || (Var.isVariable(op) && !new Var(op).isResource());
  }
}

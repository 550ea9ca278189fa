package io.flotilla.internal.graph;

import static com.google.common.base.Preconditions.checkArgument;

import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.regex.Pattern;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.op.Op;

/**
 * The floating-point variables that a model's own training op writes. Nothing in a graph marks an
 * optimizer's slots, so they are told from weights by how they are written, or else by their names.
 */
public record ForeignStep(List<Var> weights, List<Var> slots) {
  private static final Pattern SLOT =
      Pattern.compile(
          "(?i)(.*/)?(optimizer|sgd|adam\\w*|nadam|adagrad|adadelta|adafactor|rms_?prop|ftrl|lion|lamb|momentum|beta\\d_power)"
              + "(_\\d+)?(/.*)?");

  /** Sorts out what an op writes. The model's statistics and metrics are in neither list. */
  public static ForeignStep of(Graph graph, Op op) {
    Set<GraphOperation> step = Set.copyOf(Ancestors.all(List.of(op)));
    Set<Var> statistics = KerasWeights.notTrainable(graph);
    List<Var> weights = new ArrayList<>();
    List<Var> slots = new ArrayList<>();
    for (Var variable : Var.all(graph)) {
      List<Functions.Write> writes = Writers.within(step, variable);
      if (!variable.isFloat() || writes.isEmpty()) {
        continue;
      }
      List<Functions.Write> applies =
          writes.stream().filter(w -> w.type().contains("Apply")).toList();
      if (!applies.isEmpty()) {
        (applies.stream().anyMatch(write -> write.input() == 0) ? weights : slots).add(variable);
      } else if (SLOT.matcher(variable.name()).matches()) {
        slots.add(variable);
      } else if (!statistics.contains(variable) && !Metrics.hasNameOfOne(variable)) {
        weights.add(variable);
      }
    }
    checkArgument(
        !weights.isEmpty(), "'%s' changes no weight, so it is not a training step", op.op().name());
    return new ForeignStep(weights, slots);
  }
}

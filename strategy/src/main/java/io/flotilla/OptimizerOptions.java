package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Var;
import java.util.HashSet;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;

/** What the builders of both optimizers have in common. */
final class OptimizerOptions {
  final Graph graph;
  final Set<Var> frozen = new HashSet<>();
  final Set<Var> unshared = new HashSet<>();
  @Nullable Worker worker;
  Strategy strategy = Strategy.periodic(8);

  OptimizerOptions(Graph graph) {
    this.graph = requireNonNull(graph, "graph");
  }

  void add(Set<Var> to, Operand<?>... variables) {
    for (Operand<?> variable : variables) {
      checkArgument(
          variable.env().equals(graph),
          "'%s' belongs to another graph than the optimizer",
          variable.op().name());
      to.add(Var.of(variable));
    }
  }
}

package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Var;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;

/** What the builders of the optimizers and of {@link LocalStep} have in common. */
final class OptimizerOptions {
  final Graph graph;
  final Set<Var> frozen = new HashSet<>();
  final Set<Var> unshared = new HashSet<>();
  final Set<Var> sparse = new HashSet<>();
  final Map<Var, Role> declared = new HashMap<>();
  @Nullable Worker worker;
  Strategy strategy = Strategy.periodic(8);

  OptimizerOptions(Graph graph) {
    this.graph = requireNonNull(graph, "graph");
  }

  static List<Var> variablesOf(Graph graph, Operand<?>... operands) {
    for (Operand<?> operand : operands) {
      checkArgument(
          operand.env().equals(graph),
          "'%s' belongs to another graph than the optimizer",
          operand.op().name());
    }
    return Stream.of(operands).map(Var::of).distinct().toList();
  }

  void freeze(Operand<?>... variables) {
    frozen.addAll(variablesOf(graph, variables));
  }

  void overrule(Role role, Operand<?>... variables) {
    for (Var variable : variablesOf(graph, variables)) {
      declared.put(variable, role);
      if (role == Role.PRIVATE) {
        unshared.add(variable);
      }
    }
  }

  /** Freezes the variables that exist now. A pattern that matches none is most likely a mistake. */
  void freezeMatching(String regex) {
    Pattern pattern = Pattern.compile(regex);
    List<Var> all = Var.all(graph);
    List<Var> matching = all.stream().filter(v -> pattern.matcher(v.name()).matches()).toList();
    checkArgument(
        !matching.isEmpty(),
        "The whole name of no variable matches '%s'. The first names are %s",
        regex,
        all.stream().map(Var::name).limit(20).toList());
    frozen.addAll(matching);
  }
}

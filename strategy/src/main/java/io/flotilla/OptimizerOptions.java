package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Option;
import io.flotilla.internal.roles.Handles;
import io.flotilla.internal.roles.Overrides;
import io.flotilla.internal.update.Clipping;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Predicate;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;

/** What the builders of the optimizers and of {@link LocalStep} have in common. */
final class OptimizerOptions {
  final Graph graph;
  final Overrides overrides = new Overrides();
  final Set<Var> sparse = new HashSet<>();
  @Nullable Worker worker;
  Strategy strategy = Strategy.periodic(8);
  int runsPerStep = 1;
  Optional<Clipping> clipping = Optional.empty();

  /** Whether the slots may be other than momentum. */
  boolean otherSlots;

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

  /** Returns all that has been chosen, for the table of what combines. */
  Combination combination() {
    return strategy
        .combination()
        .withIf(!sparse.isEmpty(), Option.SPARSE_TABLES)
        .withIf(clipping.isPresent(), Option.CLIPPING)
        .withIf(runsPerStep > 1, Option.ACCUMULATION)
        .withIf(otherSlots, Option.OTHER_SLOTS);
  }

  /** Says what all workers must have chosen alike. */
  String describe() {
    List<String> tables = sparse.stream().map(Var::name).sorted().toList();
    return strategy
        + (tables.isEmpty() ? "" : " with sparse updates of " + tables)
        + (runsPerStep == 1 ? "" : " with " + runsPerStep + " runs to a step");
  }

  /** Returns the variables that some handles stand for. */
  List<Var> liveVariablesOf(Operand<?>... operands) {
    List<Var> named = variablesOf(graph, operands);
    // Most handles are in use, and then there is no need to look at the whole graph.
    return named.stream().allMatch(Handles::isSurelyLive)
        ? named
        : named.stream().map(Handles.of(graph)::live).toList();
  }

  void freeze(Operand<?>... variables) {
    liveVariablesOf(variables).forEach(overrides::freeze);
  }

  void overrule(Role role, Operand<?>... variables) {
    liveVariablesOf(variables).forEach(variable -> overrides.set(variable, role));
  }

  /** Freezes the variables that exist now. A pattern that matches none is most likely a mistake. */
  void freezeMatching(String regex) {
    Predicate<String> matches = Pattern.compile(regex).asMatchPredicate();
    Handles handles = Handles.of(graph);
    List<Var> all = Var.all(graph).stream().filter(v -> !handles.isSpare(v)).toList();
    List<Var> matching =
        all.stream().filter(v -> handles.namesOf(v).stream().anyMatch(matches)).toList();
    checkArgument(
        !matching.isEmpty(),
        "The whole name of no variable matches '%s'. The first names are %s",
        regex,
        all.stream().map(v -> handles.namesOf(v).get(0)).limit(20).toList());
    matching.forEach(overrides::freeze);
  }
}

package io.flotilla.internal.roles;

import io.flotilla.internal.graph.Var;
import io.flotilla.internal.roles.Flow.Path;
import io.flotilla.internal.roles.Flow.Region;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;

/**
 * Finds the weights in a graph that holds its own training steps: the variables that the forward
 * pass reads, and that are updated from a gradient.
 */
final class OwnWeights {
  final ForwardPass forward;

  /** Those of all the graph's steps. */
  final Set<Var> all = new HashSet<>();

  /** Those that were taken for weights only because the step must have some. */
  final Set<Var> guessed = new HashSet<>();

  private final Step step;
  private final Flow flow;

  /**
   * Looks at a step.
   *
   * @param outputs those of its last op
   * @param known are weights in any case
   * @param open may be weights
   */
  OwnWeights(Step step, List<Node> outputs, Set<Var> known, List<Var> open, Records records) {
    this.step = step;
    flow = step.flow;
    List<Var> written = open.stream().filter(v -> !flow.of(v).writers.isEmpty()).toList();
    forward = findForwardPass(outputs, written);
    all.addAll(known);
    written.stream().filter(v -> isFusedAt(flow.of(v), true)).forEach(all::add);
    List<Var> candidates =
        written.stream()
            .filter(v -> !all.contains(v) && !isFusedAt(flow.of(v), false))
            .filter(v -> !records.isNotTrainable(v))
            .toList();
    for (Var variable : candidates) {
      Node node = flow.of(variable);
      if (forward.reads(node) && (records.isTrainable(variable) || hasGradient(node))) {
        all.add(variable);
      }
    }
    // A loss that is linear in its weights has a gradient that does not depend on them.
    guessIfNone(candidates, v -> forward.reads(flow.of(v)) && isAddedTo(flow.of(v)));
    guessIfNone(candidates, v -> forward.reads(flow.of(v)));
    guessIfNone(candidates, v -> !Names.isOfMetric(v));
  }

  /** A step may give no result. The graph's unused ends, or else its layers, then stand in. */
  private ForwardPass findForwardPass(List<Node> outputs, List<Var> written) {
    List<Node> results = new ArrayList<>(outputs);
    results.addAll(step.signatures);
    ForwardPass found = new ForwardPass(results, step.fromBatch);
    Predicate<Node> isEnd = node -> node.valueUsers.isEmpty() && node.steered.isEmpty();
    for (Predicate<Node> standIn : List.of(isEnd, Node::mixes)) {
      if (written.stream().map(flow::of).noneMatch(found::reads)) {
        results.addAll(step.fromBatch.where(standIn.and(node -> !node.isWrite())));
        found = new ForwardPass(results, step.fromBatch);
      }
    }
    return found;
  }

  private static boolean isFusedAt(Node variable, boolean first) {
    return variable.writers.stream()
        .anyMatch(write -> write.isFusedUpdate() && write.written.get(0).equals(variable) == first);
  }

  /**
   * A weight flows into the loss, and from there back into its own update, perhaps through slots.
   * The way back sums over the batch, in ops that the forward pass does not need. What the forward
   * pass writes by itself has no such ops on its way.
   */
  private boolean hasGradient(Node variable) {
    Predicate<Node> slots = other -> !forward.reads(other);
    Region after = Flow.downstream(List.of(variable), Path.VALUE, slots);
    List<Node> backward = after.where(node -> node.mixes() && !forward.has(node));
    return Flow.downstream(backward, Path.VALUE, slots).hasAny(variable.writers);
  }

  private static boolean isAddedTo(Node variable) {
    return WriteKind.of(variable).contains(WriteKind.ADD);
  }

  private void guessIfNone(List<Var> candidates, Predicate<Var> test) {
    if (all.stream().noneMatch(step::writes)) {
      candidates.stream().filter(step::writes).filter(test).forEach(guessed::add);
      all.addAll(guessed);
    }
  }
}

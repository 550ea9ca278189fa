package io.flotilla.internal.roles;

import com.google.common.collect.Iterables;
import io.flotilla.internal.roles.Flow.Path;
import io.flotilla.internal.roles.Flow.Region;
import java.util.Collection;
import java.util.List;
import java.util.function.Predicate;

/** All that leads to some results of a model, such as its loss or its predictions. */
final class ForwardPass {
  private final Region nodes;
  private final Region beforeBatch;
  private final Region beforeMixing;

  /**
   * Searches back from the results.
   *
   * @param fromBatch what is computed from the inputs within a step
   */
  ForwardPass(Collection<Node> results, Region fromBatch) {
    // Keras reports the loss as a metric's total over its count, so the search goes on from those.
    Region meetsBatch = back(back(results, Flow.ONE_STEP).where(fromBatch::has), Flow.ONE_STEP);
    nodes = back(results, variable -> !meetsBatch.has(variable) && !feedsBack(variable));
    List<Node> ofBatch = nodes.where(node -> fromBatch.has(node) && !node.isWrite());
    beforeBatch = ofBatch.isEmpty() ? nodes : back(ofBatch, Flow.ONE_STEP);
    beforeMixing = back(nodes.where(Node::mixes), Flow.ONE_STEP);
  }

  /** Returns whether what is written to a variable depends on it, by more than its own update. */
  private static boolean feedsBack(Node variable) {
    Region after = Flow.downstream(List.of(variable), Path.VALUE, Flow.ALL_STEPS);
    List<Node> detours =
        after.where(node -> node.mixes() || (node.variable != null && !node.equals(variable)));
    return Flow.downstream(detours, Path.VALUE, Flow.ALL_STEPS).hasAny(variable.writers);
  }

  /** Returns whether a variable goes through a layer into its own next value, within one step. */
  static boolean isRecurrent(Node variable) {
    Region after = Flow.downstream(List.of(variable), Path.VALUE, Flow.ONE_STEP);
    return Flow.downstream(after.where(Node::mixes), Path.VALUE, Flow.ONE_STEP)
        .hasAny(variable.writers);
  }

  /** Returns whether a node or a variable has any part in the results. */
  boolean has(Node node) {
    return nodes.has(node);
  }

  /** Returns whether a variable meets the batch on the way. */
  boolean reads(Node variable) {
    return beforeBatch.has(variable);
  }

  /** Returns whether a variable goes through a layer or a reduction on the way. */
  boolean mixes(Node variable) {
    return beforeMixing.has(variable);
  }

  /** The output of a write is a read of its variable, and says nothing of what was written. */
  private static Region back(Collection<Node> from, Predicate<Node> through) {
    return Flow.search(
        from,
        node -> {
          if (node.variable == null) {
            return node.isWrite() ? node.written : Iterables.concat(node.values, node.steering);
          }
          return node.writers.isEmpty() || !through.test(node)
              ? List.of()
              : node.writers.stream().flatMap(write -> write.values.stream()).toList();
        });
  }
}

package io.flotilla.internal.roles;

import com.google.common.collect.Iterables;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collection;
import java.util.List;
import java.util.function.Function;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;

/**
 * The flow of data in a graph, through its functions and through its variables.
 *
 * <p>A variable is a node that flows into all that reads it. What is written to it flows on from
 * there in a later step, and a search follows that only through the variables that it is told to.
 */
final class Flow {
  /** Tells a search to stay within one step. */
  static final Predicate<Node> ONE_STEP = variable -> false;

  /** Tells a search to go on through every variable. */
  static final Predicate<Node> ALL_STEPS = variable -> true;

  /** The edges that a search follows. */
  enum Path {
    /** All of them, also those that only steer. */
    ANY,
    /** Those along which one value is computed from another. */
    VALUE,
    /** The same, but through no op that {@linkplain Node#mixes mixes}. */
    DIRECT
  }

  /** The nodes that a search has found, with those that it began at. */
  static final class Region {
    private final BitSet ids = new BitSet();
    private final List<Node> nodes = new ArrayList<>();

    boolean has(Node node) {
      return ids.get(node.id);
    }

    boolean hasAny(Collection<Node> some) {
      return some.stream().anyMatch(this::has);
    }

    List<Node> where(Predicate<Node> test) {
      return nodes.stream().filter(test).toList();
    }

    private void add(Node node) {
      if (!has(node)) {
        ids.set(node.id);
        nodes.add(node);
      }
    }
  }

  private final Graph graph;
  private final FlowBuilder built;

  Flow(Graph graph) {
    this.graph = graph;
    built = new FlowBuilder(graph);
  }

  Node of(Var variable) {
    return built.nodeOf(variable.op(), 0);
  }

  Node of(Operand<?> tensor) {
    return built.nodeOf(Ancestors.producer(tensor), tensor.asOutput().index());
  }

  /** Finds tensors by names such as {@code loss:0}. */
  List<Node> named(Collection<String> tensors) {
    return tensors.stream().map(name -> of(graph.outputOrThrow(name))).toList();
  }

  List<Node> outputsOf(GraphOperation op) {
    return IntStream.range(0, op.numOutputs()).mapToObj(i -> built.nodeOf(op, i)).toList();
  }

  List<Node> where(Predicate<Node> test) {
    return built.nodes.stream().filter(test).toList();
  }

  /** Finds what flows into some nodes. */
  static Region upstream(Collection<Node> from, Path path, Predicate<Node> through) {
    return search(
        from,
        node -> {
          if (node.variable != null) {
            return through.test(node) ? node.writers : List.of();
          }
          return switch (path) {
            case ANY -> Iterables.concat(node.values, node.steering);
            case VALUE -> node.values;
            case DIRECT -> node.mixes() ? List.of() : node.values;
          };
        });
  }

  /** Finds what some nodes flow into. */
  static Region downstream(Collection<Node> from, Path path, Predicate<Node> through) {
    return search(
        from,
        node -> {
          Iterable<Node> users =
              switch (path) {
                case ANY -> Iterables.concat(node.valueUsers, node.steered);
                case VALUE -> node.valueUsers;
                case DIRECT -> Iterables.filter(node.valueUsers, user -> !user.mixes());
              };
          return node.isWrite()
              ? Iterables.concat(users, Iterables.filter(node.written, through::test))
              : users;
        });
  }

  /** Finds all that the given edges lead to. */
  static Region search(Collection<Node> from, Function<Node, Iterable<Node>> next) {
    Region region = new Region();
    from.forEach(region::add);
    for (int i = 0; i < region.nodes.size(); i++) {
      for (Node node : next.apply(region.nodes.get(i))) {
        region.add(node);
      }
    }
    return region;
  }
}
